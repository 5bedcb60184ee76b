"""A mesh under a law's `shape`."""

import numpy as np
import pytest

pytest.importorskip("ufl")

import ufl

import dolfinx_repod as repod
from dolfinx_repod.law.law import statement_of
from tests.domain.meshes import quadrilaterals, ring


def state(mesh, shape, **parameters):
    sides = dict.fromkeys(mesh.sides, lambda u, x, y, mu: [1.0])
    law = repod.SteadyLaw(
        fields=["u"],
        mesh=mesh,
        shape=shape,
        parameters=parameters,
        flux=lambda u, x, y, mu: ([u[0]], [u[0]]),
        sides=sides,
    )
    return statement_of(law).problem.domain


def square():
    points, cells = quadrilaterals(8, 8)
    sides = {"floor": points[:, 1] == 0, "right": points[:, 0] == 1}
    sides["rest"] = (points[:, 0] == 0) | (points[:, 1] == 1)
    return repod.Mesh(points, cells, {name: np.flatnonzero(on) for name, on in sides.items()})


def turn(x, y, mu):
    return 0.2 + x * ufl.cos(mu.a) - y * ufl.sin(mu.a), x * ufl.sin(mu.a) + y * ufl.cos(mu.a)


@pytest.mark.parametrize("named", [True, False])
def test_the_named_side_or_every_point_moves_as_stated(named):
    mesh = ring(24, 6)
    domain = state(mesh, {"wall": turn} if named else turn, a=(-0.3, 0.4))
    before, after = (z.points @ [1, 1j] for z in (mesh, domain.deform(np.array([0.123])).mesh))
    moved, far = np.unique(mesh.sides["wall"] if named else mesh.cells), mesh.sides["far"]
    assert after[moved] == pytest.approx(0.2 + before[moved] * np.exp(0.123j), abs=1e-6)
    assert (after[far] == before[far]).all() == named
    assert np.abs(after - before)[np.isclose(np.abs(before), 2)].min() > 0.01


def test_a_side_stays_straight_when_its_end_is_moved():
    mesh = square()
    domain = state(mesh, {"floor": lambda x, y, mu: (x * (1 + mu.a), y + mu.a * x)}, a=(0.0, 0.5))
    x, y = domain.deform(np.array([0.4])).mesh.points[np.unique(mesh.sides["right"])].T
    assert x == pytest.approx(1.4 - (y - 0.4) * 0.4 / 0.6) and domain.bounds[0, 1] >= 1.5 - 1e-9


def test_a_fold_in_one_corner_of_many_parameters_is_found():
    ranges = {f"h{k}": (-0.1, 0.1) for k in range(8)}

    def lift(x, y, mu):
        return x, y + (1 - y) * 1.3 * sum((-1) ** k * h for k, h in enumerate(mu))

    with pytest.raises(repod.InputError, match=r"folds the mesh at .* for h0=0\.1, h1=-0\.1"):
        state(square(), lift, **ranges)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"roof": turn}, "'roof', which is no side; the mesh's sides are floor, right, rest"),
        ({"floor": 1.0}, "a dict of those by side"),
        ({"floor": turn, "right": lambda x, y, mu: (x, y)}, "tears two sides apart at x=1, y=0"),
        ({"floor": lambda x, y, mu: (x, ufl.ln(x) * mu.a)}, "is not finite at x=0, y=0"),
        ({"floor": lambda x, y, mu: (x, ufl.conditional(x > mu.a, 0.1, 0))}, "smoothly"),
    ],
)
def test_a_wrong_shape_is_refused(shape, message):
    with pytest.raises(repod.InputError, match=message):
        state(square(), shape, a=(0.1, 0.4))
