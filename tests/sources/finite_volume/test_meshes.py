"""The marcher on the cells of a mesh."""

import numpy as np
import pytest
import ufl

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


def test_a_steady_gas_turns_through_the_exact_shock():
    """Mach 2.9 at 29 degrees, in the closed form of Rankine and Hugoniot."""
    mesh, behind = meshes.name_sides(meshes.triangles(24)), (1.69997, (2.61934, -0.50632), 1.52819)
    sides = {"left": GAS.inflow(1, (2.9, 0), 1 / 1.4), "top": GAS.inflow(*behind)}
    sides |= {"bottom": GAS.wall, "right": "open"}
    law = repod.SteadyLaw(fields=GAS.fields, mesh=mesh, flux=GAS.flux, sides=sides)
    x = np.linspace(0, 1, 200)
    density = repod.Marcher(law).run(None, x, 0.7)[:, 0]
    exact = np.where(x < 0.3 / np.tan(np.radians(29)), 1, behind[0])
    assert np.abs(density - exact).mean() < 0.04
    assert density.mean() == pytest.approx(exact.mean(), rel=5e-3)
