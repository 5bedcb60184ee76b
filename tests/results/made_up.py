"""Solutions that need no training: rough fields on bent cells, far from the unit square."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np

from dolfinx_repod.domain.domain import Domain
from dolfinx_repod.domain.mask import Mask
from dolfinx_repod.domain.meshes.curved import CurvedDomain
from dolfinx_repod.domain.meshes.domain import MeshDomain
from dolfinx_repod.domain.meshes.morphing import Morph
from dolfinx_repod.domain.meshes.sites import Sites
from dolfinx_repod.domain.problem import Problem
from dolfinx_repod.domain.shape import Shape
from dolfinx_repod.maps.legendre import Legendre
from dolfinx_repod.maps.meshes.clocks import Clocks
from dolfinx_repod.maps.meshes.flows import Flows
from dolfinx_repod.maps.meshes.maps import MeshMaps
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.parameters.regression import regress
from dolfinx_repod.results.batch import MultiMeshBatch, SolutionBatch
from dolfinx_repod.results.solution import Solution
from dolfinx_repod.spaces.bounds import Bounds
from dolfinx_repod.spaces.grids.limiting import BLOCKS
from dolfinx_repod.spaces.meshes.space import MeshSpace
from dolfinx_repod.spaces.triangles import triangle
from dolfinx_repod.spaces.triangles.curved.mesh import CurvedMesh
from dolfinx_repod.spaces.triangles.curved.space import CurvedSpace
from dolfinx_repod.spaces.triangles.mesh import Mesh
from dolfinx_repod.spaces.triangles.space import TriangleSpace
from dolfinx_repod.symbolic import formula
from tests.domain import meshes
from tests.spaces.test_grids import make_space

DOMAIN = np.array([[-3.0, 7.0], [2.0, 6.0]])
PARAMETERS = Box(("p", "r"), np.array([[0.0, 1.0], [0.0, 1.0]]), np.zeros(2, dtype=bool))
LAND = Mask(*[(np.arange(4) + 0.5) / 4] * 2, np.eye(16)[0].reshape(4, 4) > 0)


def energy(u, x, t, mu):
    return u[1] * u[1] / u[0] + mu[0] * x + mu[1] * mu[1] * t


@cache
def space(degree, bend=1.0, cells=5):
    rng, mesh = np.random.default_rng(degree), Mesh.uniform(cells, 4)
    modes = 0.01 * rng.normal(size=(len(mesh), triangle.size(degree), 2, 3))
    modes[:, 0, :, 0] += 1
    return TriangleSpace(
        mesh, modes, bend * 0.03 * rng.normal(size=(2, 2, 3, 3)), np.array([2.0, 5.0])
    )


@cache
def _masked_space():
    return replace(space(2), masks=(LAND, LAND))


@cache
def _limit(own):
    """With bounds at most sites that cut into the members, and that follow the coefficients."""
    rng, modes = np.random.default_rng(0), own.mode_counts[0]
    is_grid = not isinstance(own, TriangleSpace)
    count = 2 * (BLOCKS**3 if is_grid else len(own.mesh))
    sites = np.flatnonzero(is_grid | (rng.random(count) < 0.8))
    weights = rng.normal(size=(len(sites), 2, modes + 1)) * 0.003
    weights[..., 0] += [-0.4, 0.5] if is_grid else [0.97, 1.02]
    weights[..., 1] += 0.1 * is_grid
    return replace(own, bounds=Bounds(count, sites, weights.astype("f4" if is_grid else "f8")))


def limited(mu=(0.8, 0.5), degree=2, axis="t"):
    return _assemble(Domain(("x", axis), DOMAIN), _limit(space(degree)), mu)


def _assemble(domain, own, mu, ok=None, members=None):
    """The coefficients are (1, p, r) and the map's are (p, r), for the parameters p and r."""
    rows = np.array(mu, dtype=float, ndmin=2)
    x, last = (formula.variable(name) for name in ("x", domain.inputs[len(domain.axes) - 1]))
    h, q = formula.variables("u", 2)
    state = (h + 5 * (len(domain.axes) == 3), q)  # there h passes through zero
    derived = {"energy": energy(state, x, last, formula.variables("mu", 2))}
    count, modes = len(rows), own.mode_counts[0]
    alpha = np.c_[np.ones(count), rows][:, :modes]
    ok = np.ones(count, bool) if ok is None else np.array(ok)

    def slopes():
        return np.tile(np.eye(3)[1:, :modes], (count, 1, 1)), np.tile(np.eye(2), (count, 1, 1))

    batch = SolutionBatch(own, alpha, rows) if members is None else members(alpha, rows)
    problem, estimate = Problem(("h", "q"), domain, PARAMETERS, derived), np.zeros(count).copy
    return Solution(
        problem, rows, np.ndim(mu) == 2, batch, ok, estimate, None if members else slopes
    )


def solution(mu=(0.8, 0.5), degree=2, bend=1.0, axis="t", ok=None, separate=False, land=False):
    def split(alpha, a):
        spaces = [space(degree, bend, 5 + k) for k in range(len(a))]
        return MultiMeshBatch(
            [SolutionBatch(s, alpha[k, None], a[k, None]) for k, s in enumerate(spaces)]
        )

    domain = Domain(("x", axis), DOMAIN)
    shared = _masked_space() if land else space(degree, bend)
    return _assemble(domain, shared, mu, ok, split if separate else None)


@cache
def _ring_space(axis):
    own, domain = space(2, 0.3, 7), Domain(("x", "y"), DOMAIN, (axis,))
    moves = own.map_modes.copy()
    moves[0, axis, 0, 0], moves[(1, axis, axis, 1 - axis)] = -2.9, 0.3
    mesh = Mesh.uniform(7, 4, domain)
    return replace(own, mesh=mesh, map_modes=moves, map_basis=Legendre((axis,)))


def ring(mu=(0.8, 0.5), axis=0, last="t"):
    """Periodic along an axis, with the cells sheared, and up to three periods away."""
    return _assemble(Domain(("x", last), DOMAIN, (axis,)), _ring_space(axis), mu)


@cache
def _line_space():
    mesh, moves = Mesh.strip(np.linspace(0, 1, 12) ** 1.3), np.zeros((2, 2, 3, 3))
    moves[:, 0, :, 0] = [[0.2, 0.05, -0.03], [-0.1, 0.08, 0.02]]
    return replace(space(2), mesh=mesh, modes=space(2).modes[: len(mesh)], map_modes=moves)


def line(mu=(0.8, 0.5)):
    return _assemble(Domain(("x",), np.array([DOMAIN[0], [0, 1]])), _line_space(), mu)


def sector(a, b, mu, cos=np.cos, sin=np.sin):
    """Part of an annulus, mirrored, whose inner radius and angle are parameters."""
    radius, angle = 1 + mu[0] / 2 + (2 - mu[0] / 2) * b, (1.7 + mu[1]) * a
    return radius * cos(angle), radius * sin(angle)


@cache
def _sector():
    trigonometry = (lambda z, name=name: formula.apply(name, z) for name in ("cos", "sin"))
    formulas = sector(*map(formula.variable, "ab"), formula.variables("mu", 2), *trigonometry)
    return Domain(("x", "y"), np.array([[-3.0, 3.0], [0.0, 3.0]]), shape=Shape(list(formulas), -1))


@cache
def _uniform_space():
    """As `space`, but h is 2 everywhere."""
    modes = space(2, 1.0, 24).modes.copy()
    modes[:, :, 0], modes[:, 0, 0, 0] = 0, 1
    return replace(space(2, 1.0, 24), modes=modes)


def shaped(mu=(0.8, 0.5), ok=None):
    return _assemble(_sector(), _uniform_space(), mu, ok)


BOX = np.array([*DOMAIN, [1.0, 1.5]])


@cache
def _grid_space(land):
    return make_space(24, LAND if land else None)


def plane(mu=(0.3, 0.4), land=False, ok=None):
    """In (x, y, t), periodic in x. The land is where x < -0.5 and y < 3."""
    return _assemble(Domain(("x", "y", "t"), BOX, (0,)), _grid_space(land), mu, ok)


def limited_plane(mu=(0.3, 0.4)):
    return _assemble(Domain(("x", "y", "t"), BOX, (0,)), _limit(_grid_space(False)), mu)


@cache
def _mesh_space(in_time, in_cells, moving):
    """Smooth modes on a coarse mesh of `DOMAIN`, under a flow and in time clocks."""
    square, rng = meshes.mixed(12) if in_cells else meshes.triangles(12), np.random.default_rng(0)
    x, y = square.points.T
    sites = Sites(square.move(DOMAIN[:, 0] + square.points * [10, 4]), in_cells)
    morph = None
    if moving:
        bulge = np.array([[0 * x, y * (1 - y)], [np.sin(3 * x) * (1 - y) / 5, 0 * x]]).T
        fit = regress(samples := rng.random((6, 2)), samples)
        morph = Morph(bulge, fit, PARAMETERS, 0.0)
    domain = MeshDomain.of(sites, np.linspace(1, 1.5, 7) if in_time else None, morph)
    velocities = np.array([[x * (1 - x) * (1 + y), 0 * x], [0 * x, y * (1 - y) * np.cos(3 * x)]])
    flows = Flows(sites.mesh.simplices, velocities.swapaxes(1, 2)[: 2 - in_time])
    clocks = Clocks(sites.points[:, 0] / 20 - 1, np.full((int(in_time), len(sites)), 0.4))
    phases = (sites.points @ rng.uniform(0.2, 0.4, (2, 6))).reshape(-1, 1, 2, 3)
    modes = 0.2 * np.sin(phases + 2 * domain.times[:, None, None] + rng.uniform(0, 6, (2, 3)))
    modes[:, :, 0, 0] += 2
    parts = (z.astype(np.float32) for z in (modes, 0.01 * np.cos(phases) + 0 * modes))
    return MeshSpace(domain, MeshMaps(flows, clocks), *parts)


def on_mesh(mu=(0.8, 0.5), in_time=False, in_cells=False, moving=False):
    space = _mesh_space(in_time, in_cells, moving)
    return _assemble(space.domain, space, mu)


@cache
def _curved_space():
    """On the triangles of `on_mesh`, under maps that leave the walls alone."""
    plain = _mesh_space(False, False, False).domain
    mesh = CurvedMesh.from_domain(CurvedDomain.around(replace(plain, stated=plain.sides)))
    nodes, shares = mesh.list_nodes(2), triangle.nodes(2)
    places = np.zeros((nodes.max() + 1, 2))
    places[nodes] = np.c_[1 - shares.sum(axis=1), shares] @ mesh.corners
    moves = np.zeros((2, 3, len(places)))
    moves[[0, 1], [0, 1]] = (places * (1 - places)).prod(axis=1) / 2
    return CurvedSpace(mesh, space(2, 1.0, 40).modes[: len(mesh)], moves, space(2).scales)


def curved(mu=(0.8, 0.5)):
    return _assemble(_curved_space().mesh.domain, _curved_space(), mu)


def sill(x, mu, width):
    """A formula that is 1 on its crest, where x is 1.2345 + p."""
    across = (x - 1.2345 - mu[0]) / width
    return formula.apply("exp", -(across * across))


class Model:
    """As much of a model as the commands and pyMOR read, around one of the functions above."""

    def __init__(self, make):
        self._make, rows = make, make()._rows
        self._surrogate = SimpleNamespace(problem=rows.problem, space=rows.members.space)
        self._problem, domain = rows.problem, rows.problem.domain
        self.parameters, self.bounds = rows.problem.box.names, rows.problem.box.bounds
        self.fields, self.domain = rows.problem.fields, domain.bounds[: len(domain.axes)]

    def solve(self, mu, **options):
        return self._make(mu)


def scattered(count):
    return np.random.default_rng(0).uniform(*DOMAIN.T, (count, 2)).T


def centres(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def first_crossing(t, values, level):
    crossed = (values > level) != (values[0] > level)
    return t[crossed.argmax()] if crossed.any() else np.nan


def differences(solve, mu, step):
    return np.stack([(solve(mu + d) - solve(mu - d)) / (2 * step) for d in step * np.eye(2)], -1)
