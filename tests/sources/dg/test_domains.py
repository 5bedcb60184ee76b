"""The discrete law on a ring, a line and a shape, and with a diffusion of its own."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp

import dolfinx_repod as repod
from dolfinx_repod.law.peclet import find_least_diffusivity
from dolfinx_repod.maps.legendre import Legendre
from dolfinx_repod.online.residual.assembly import assemble
from dolfinx_repod.sources.dg.continuation import converge
from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.maps import MapSpace, map_degree
from dolfinx_repod.spaces.triangles.space import TriangleSpace
from dolfinx_repod.symbolic.tape import evaluate
from tests.sources.dg.domains import bent, heated, hill, line, map_modes_of, ring, slope, uniform
from tests.sources.dg.problems import LENGTH, MU, norm
from tests.sources.dg.test_forms import GAUSS, WEIGHTS


def solve(scheme, count, mu):
    """The mesh, the solution in the user's units, and the map under which it was solved."""
    mesh, modes = uniform(scheme, count), map_modes_of(scheme)
    attempt = converge(scheme.model(mesh, mu, modes[0]), scheme.still(mesh), 1e-12, close=True)
    assert attempt.converged
    maps = MapSpace(mesh, map_degree(scheme.degree), modes, Legendre(mesh.periodic))
    return mesh, scheme.scales * attempt.state, maps


def error(scheme, count, mu, exact):
    mesh, state, maps = solve(scheme, count, mu)
    local = triangle.cell_rule(5)[0]
    points = scheme.problem.domain.from_unit(maps.forward(np.ones(1), local), mu)
    wanted = np.stack(exact(points[..., 0], points[..., 1]), axis=-1)
    return norm(mesh, dg_fields.project(dg_fields.evaluate_local(state, local) - wanted, 5))


def order(scheme, mu, exact):
    return np.log2(error(scheme, 6, mu, exact) / error(scheme, 12, mu, exact))


@pytest.mark.parametrize("degree", [1, 2])
def test_order_with_diffusion_under_a_map(degree):
    assert order(heated(degree), MU[:1], lambda x, t: [hill(x, t)]) > degree + 0.8


def test_order_on_a_mirrored_shape_with_a_diffusion_that_is_not_linear():
    """The artificial viscosity is on, and would cost an order if it did not fade."""
    assert order(bent(), MU, lambda x, y: [slope(x, y, MU[0])]) > 2.8


def test_a_line_holds_one_field_and_leaves_the_other_free():
    size, _, nu = MU
    exact = solve_bvp(
        lambda x, z: [z[2], z[3], z[2] / nu, (z[3] - z[0]) / nu],
        lambda left, right: [left[0] - 1.5, left[1] - 1, right[0] - 1.5 - size, right[3]],
        np.linspace(1, 3, 50),
        np.zeros((4, 50)),
        tol=1e-9,
    )
    assert error(line(), 24, MU, lambda x, y: exact.sol(x)[:2]) < 1e-4


def test_mass_is_kept_on_a_ring():
    mesh, state, maps = solve(ring(), 5, MU)
    volumes = {2: 0.0, 3: 0.0}
    for cell, facet in zip(*np.nonzero(mesh.sides >= 0), strict=True):
        start, end = triangle.VERTICES[triangle.FACET_ENDS[facet]]
        side = mesh.sides[cell, facet]
        along, weights = (GAUSS, WEIGHTS) if side == 3 else triangle.facet_rule(2)
        local = start + along[:, None] * (end - start)
        x = LENGTH * (maps.forward(np.ones(1), local)[cell, :, 0] % 1)
        final = dg_fields.evaluate_local(state, local)[cell, :, 0]
        depth = final if side == 3 else 1.5 + MU[0] * x * (LENGTH - x)
        stretch = 1 + maps.gradients(local)[cell, :, 0, 0, 0]
        volumes[side] += LENGTH * abs(mesh.edges[cell, facet, 0]) * weights @ (depth * stretch)
    assert volumes[3] == pytest.approx(volumes[2], abs=1e-11)
    assert volumes[2] == pytest.approx(1.5 * LENGTH + MU[0] * LENGTH**3 / 6, rel=1e-3)


@pytest.mark.parametrize("turn", [-1.2, 2.5])
def test_a_uniform_stream_stays_uniform_on_a_shape(turn):
    scheme, mu = bent(turn), np.array([[0.0, 0.3, 0.7]])
    assert scheme.problem.domain.shape.orientation == np.sign(turn)
    mesh = uniform(scheme, 4)
    space = TriangleSpace(mesh, scheme.still(mesh)[..., None], map_modes_of(scheme), scheme.scales)
    query = assemble(scheme.terms.bind(scheme.constants), space, None).at(mu, np.ones((1, 1)))
    assert np.abs(query(np.array([[1.0]]))).max() < 1e-12
    assert np.abs(query(np.array([[1.01]]))).max() > 1e-4


def least_diffusivity(flux, diffusion, left, right):
    law = repod.Law(
        fields=["a", "b"][: len(left)],
        x=(0.0, 1.0),
        t=(0.0, 1.0),
        parameters={"nu": (0.1, 1.0)},
        flux=lambda u, x, t, mu: flux(u),
        diffusion=lambda u, du, x, t, mu: [mu.nu * g for g in diffusion(u, du)],
        initial=lambda x, mu: right,
        left=lambda u, t, mu: left,
        right="open",
    )
    return evaluate([find_least_diffusivity(law._statement, 0)], {"mu0": 0.5})[0]


def test_the_viscosity_fades_only_if_every_wave_diffuses_everywhere():
    def second(u, du):
        return [0, du[1]]

    sound = least_diffusivity(lambda u: [u[1], 4 * u[0]], second, [1.0, 1.0], [2.0, 0.0])
    assert sound == pytest.approx(0.25)  # each of the two waves gets half
    assert least_diffusivity(lambda u: [u[0], 2 * u[1]], second, [1.0, 1.0], [2.0, 0.0]) == 0
    between = least_diffusivity(lambda u: [u[0]], lambda u, du: [u[0] ** 2 * du[0]], [1.0], [-1.0])
    assert between < 1e-3
