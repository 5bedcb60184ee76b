"""The marcher on the cells of a mesh."""

import numpy as np
import pytest
import ufl
from scipy.spatial import Delaunay

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler, ShallowWater
from tests.domain import meshes

GAS = Euler(2)


def flood(mesh, bed, level, velocity=(0, 0), end=1.0):
    """Water between walls, with no friction."""
    water = ShallowWater(2, bed=lambda x, y, mu: bed(x, y))
    return repod.Law(
        fields=water.fields,
        mesh=mesh,
        t=(0, end),
        flux=water.flux,
        source=water.source,
        initial=lambda x, y, mu: water.conserved(
            ufl.max_value(level(x, y) - bed(x, y), 0), velocity
        ),
        sides={"boundary": water.wall},
        positive=["h"],
    )


def test_a_lake_with_islands_stays_at_rest():
    mesh = meshes.triangles(16)
    bed = repod.Table(mesh, np.random.default_rng(0).uniform(-0.1, 0.1, len(mesh.points)))
    x, y = mesh.centres.T
    u = repod.Marcher(flood(mesh, bed, lambda x, y: 0.01, end=20)).run(None, x, y, 20)
    assert 0.2 < (u[:, 0] < 1e-9).mean() < 0.8
    np.testing.assert_allclose(u[:, 0], (0.01 - bed(x, y)).clip(0), atol=1e-9)
    np.testing.assert_allclose(u[:, 1:], 0, atol=1e-13)


def test_thackers_bowl_on_a_disc():
    """The paraboloid of Thacker (1981) that breathes, over three periods as in SWASHES."""
    depth, radius, swing = 0.1, 0.6, 0.22

    def bed(x, y):
        return depth * ((x * x + y * y) / radius**2 - 1)

    def level(x, y):
        ratio = (1 + swing) / (1 - swing)
        return depth * (ratio**0.5 - 1 - (x * x + y * y) / radius**2 * (ratio - 1))

    period, errors = 3 * np.pi * radius / np.sqrt(2 * 9.81 * depth), []
    for mesh in map(meshes.disc, (12, 24)):
        (x, y), law = mesh.centres.T, flood(mesh, bed, level, end=period)
        exact = (level(x, y) - bed(x, y)).clip(0)
        found = repod.Marcher(law).run(None, x, y, period)[:, 0]
        errors.append(np.abs(found - exact) @ mesh.sizes / (exact @ mesh.sizes))
    assert np.log2(errors[0] / errors[1]) > 1.5
    assert errors[1] < 0.025


def test_a_thin_levee_holds_until_its_breach_and_no_water_is_lost():
    mesh = meshes.name_sides(meshes.triangles(14))

    def bed(x, y, t, mu):
        is_open = ufl.And(t > 2, abs(y - 0.5) < 0.15)
        return ufl.conditional(ufl.And(abs(x - 0.3 - 0.2 * y) < 1e-4, ufl.Not(is_open)), 0.2, 0.0)

    def source(u, x, y, t, mu):
        rain = ufl.conditional(x < 0.2, 1.0, 0.0) * ufl.conditional(abs(t - 1) < 0.01, 0.5, 0.0)
        return [rain, *water.source(u, x, y, t, mu)[1:]]

    water = ShallowWater(2, bed=bed, manning=0.02)
    law = repod.Law(
        fields=water.fields,
        mesh=mesh,
        t=(0, 4),
        flux=water.flux,
        source=source,
        initial=lambda x, y, mu: [ufl.conditional(x < 0.15, 0.2, 0), 0, 0],
        sides=dict.fromkeys(mesh.sides, water.wall) | {"right": "open"},
        positive=["h"],
    )
    marcher, (x, y) = repod.Marcher(law), mesh.centres.T
    seen, behind = marcher.envelope(None, 1e-7), x > 0.3 + 0.2 * y
    assert seen.arrival[~behind].max() < 1
    assert 2 <= np.nanmin(seen.arrival[behind]) < 2.05
    assert np.isfinite(seen.arrival).mean() > 0.95
    first, sides, rain, last = seen.balance.values()
    assert (first, rain) == pytest.approx((0.15 * 0.2, 0.2 * 0.02 * 0.5), rel=1e-2)
    assert sides < -0.1 * first
    assert first + sides + rain == pytest.approx(last, rel=1e-12)
    assert marcher.run(None, x, y, 4)[:, 0] @ mesh.sizes == pytest.approx(last, rel=1e-8)


def test_a_scalar_is_of_second_order_on_irregular_triangles_and_makes_no_new_extremes():
    def wave(x, y, sine):
        return sine(2 * np.pi * (x + y)) + sine(2 * np.pi * y)

    def initial(x, y, mu):
        steps = sum(ufl.conditional(abs(x - 0.5) + abs(y - 0.5) / 2 < r, 1, 0) for r in (0.2, 0.45))
        return [ufl.conditional(mu.steps > 0.5, steps, wave(x, y, ufl.sin))]

    errors = []
    for count in (32, 64):
        square = meshes.triangles(count)
        points = square.points.copy()
        rim = (points % 1 == 0).any(axis=1)
        points[rim] = np.rint(count * points[rim]) / count
        mesh = meshes.name_sides(repod.Mesh(points, Delaunay(points).simplices))
        law = repod.Law(
            fields=["u"],
            mesh=mesh,
            t=(0, 0.5),
            flux=lambda u, *_: ([u[0]], [u[0] / 2]),
            parameters={"steps": (0, 1)},
            initial=initial,
            sides=dict.fromkeys(mesh.sides, "periodic"),
        )
        marcher, (x, y) = repod.Marcher(law), mesh.centres.T
        found = marcher.run([0], x, y, 0.5)[:, 0]
        errors.append(np.abs(found - wave(x - 0.5, y - 0.25, np.sin)) @ mesh.sizes)
    assert np.log2(errors[0] / errors[1]) > 1.8
    seen = marcher.envelope([1])
    assert (seen.min["u"].min(), seen.max["u"].max()) == pytest.approx((0, 2), abs=1e-12)


def test_a_blast_round_an_obstacle_conserves_and_stays_physical():
    mesh = meshes.ring(32, 8)
    law = repod.Law(
        fields=GAS.fields,
        mesh=mesh,
        t=(0, 0.3),
        flux=GAS.flux,
        initial=lambda x, y, mu: GAS.conserved(1, (0, 0), ufl.conditional(x < -2, 1000, 0.01)),
        sides=dict.fromkeys(mesh.sides, GAS.wall),
        derived={"pressure": GAS.pressure},
    )
    marcher = repod.Marcher(law)
    first, last = mesh.sizes @ marcher.run(None, *mesh.centres.T, [[0], [0.3]])
    np.testing.assert_allclose(last[[0, 3]], first[[0, 3]], rtol=1e-7)
    seen = marcher.envelope(None)
    assert min(seen.min["density"].min(), seen.min["pressure"].min()) > 0
    assert seen.max["pressure"].min() > 1
