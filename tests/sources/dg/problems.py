"""The few laws that the full model's tests share, as each law and degree costs a compilation."""

from functools import cache
from unittest.mock import patch

import numpy as np
import ufl
from scipy.spatial import Delaunay

import dolfinx_repod as repod
from dolfinx_repod.law.pointwise import ScaledLaw, build_terms
from dolfinx_repod.law.scales import estimate_scales
from dolfinx_repod.sources.dg import compiling
from dolfinx_repod.sources.dg.solver import FullModel
from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.mesh import Mesh

LENGTH, DURATION = 2.0, 0.8
BED = repod.Table([0.0, 0.5, 1.1, 1.6, LENGTH], [0.0, 0.1, 0.3, 0.05, 0.0], kind="pchip")
MU = np.array([0.3, 0.2, 0.7])
"""A parameter of the channel at which every term is active."""


def channel(right):
    """Shallow water over a measured bed, fed through the left side."""
    return repod.Law(
        fields=["h", "q"],
        x=(0.0, LENGTH),
        t=(0.0, DURATION),
        parameters={"inflow": (0.0, 0.5), "tilt": (0.0, 0.3), "bump": (0.0, 1.0)},
        flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + u[0] ** 2],
        source=lambda u, x, t, mu: [0, -2 * mu.bump * u[0] * BED.derivative(x)],
        initial=lambda x, mu: [1.5 + mu.tilt * (x - 1), 0],
        left=lambda u, t, mu: [u[0], mu.inflow * t],
        right=right,
    )


def wave(x, t, amplitude, math=np):
    return 1.5 + amplitude * math.sin(2 * x + t)


def manufactured():
    """Burgers' equation, with the source that makes `wave` its solution."""

    def source(u, x, t, mu):
        return [mu.amplitude * ufl.cos(2 * x + t) * (1 + 2 * wave(x, t, mu.amplitude, ufl))]

    return repod.Law(
        fields=["u"],
        x=(0.0, LENGTH),
        t=(0.0, DURATION),
        parameters={"amplitude": (0.0, 0.5)},
        flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
        source=source,
        initial=lambda x, mu: [wave(x, 0.0, mu.amplitude, ufl)],
        left=lambda u, t, mu: [wave(0.0, t, mu.amplitude, ufl)],
        right="open",
    )


class Scheme:
    def __init__(self, law, degree, viscosity):
        self.degree, self.parameters = degree, len(law.parameters)
        scales, self.problem = estimate_scales(law._statement), law._statement.problem
        self.scales, self.constants = scales.fields, scales.constants(law._statement.steady)
        self.terms = build_terms(ScaledLaw(law._statement), degree, viscosity)

    def model(self, mesh, mu, displacement=None, **options):
        # On meshes this small, optimising the forms takes far longer than it saves.
        with patch.object(compiling, "_FLAGS", ["-O0", "-g0"]):
            model = FullModel(
                self.terms, self.constants, self.parameters, mesh, self.degree, **options
            )
        model.set_problem(np.array(mu, dtype=float), displacement)
        return model

    def still(self, mesh):
        """The constant state (1.5, 0, …), which solves each law when its parameters are zero."""
        state = np.zeros((len(mesh), triangle.size(self.degree), len(self.scales)))
        state[:, 0, 0] = 1.5 / self.scales[0]
        return state

    def rough(self, mesh, seed=0):
        """An admissible state with jumps everywhere, and viscosities that differ between cells."""
        state, rng = self.still(mesh), np.random.default_rng(seed)
        return state + 0.03 * rng.random((len(mesh), 1, 1)) * rng.normal(size=state.shape)


@cache
def walled():
    """The channel with a wall at its right end."""
    return Scheme(channel(lambda u, t, mu: [u[0], 0]), 2, repod.Viscosity())


@cache
def paper():
    """The channel with both fields given at its right end, and diffusion through the sides."""
    law = channel(lambda u, t, mu: [1.5 + mu.tilt + mu.inflow * BED(t), 0])
    return Scheme(law, 2, repod.PaperViscosity())


@cache
def smooth(degree, viscous=True):
    return Scheme(manufactured(), degree, repod.Viscosity(strength=float(viscous)))


def unstructured(count=4):
    """A Delaunay mesh of a shaken grid, whose cells all differ."""
    grid = np.indices((count + 1, count + 1)).reshape(2, -1).T / count
    shake = np.random.default_rng(count).uniform(-0.3, 0.3, grid.shape) / count
    points = grid + shake * ((grid > 0) & (grid < 1))
    return Mesh.canonical(points, Delaunay(points).simplices).validate()


def map_modes(count=1):
    return 0.05 * np.random.default_rng(1).normal(size=(count, 2, 3, 3))


def norm(mesh, field):
    return np.sqrt(dg_fields.mass_diagonal(mesh, field) @ field.ravel() ** 2)


def assert_agree(found, wanted, tolerance=1e-10):
    """The largest difference is under `tolerance` times the largest entry."""
    assert found.shape == wanted.shape
    assert np.abs(found - wanted).max() < tolerance * np.abs(wanted).max()
