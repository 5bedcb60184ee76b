"""Steady flow on shapes."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import bump, cylinder, exact, ramp
from dolfinx_repod.equations import Euler
from dolfinx_repod.sources.finite_volume.grid import place_faces
from tests.sources.finite_volume.laws import orders, runs_of

POINTS = np.random.default_rng(0).random((4000, 2))
gas = Euler(2)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_uniform_stream_stays_uniform_and_a_wave_is_carried_at_second_order(mirror):
    def shape(a, b, mu, sin=ufl.sin):
        bend = 0.1 if mu is None else mu.bend
        return a + bend * sin(3 * b) * (1 + a), mirror * (b + 0.15 * sin(4 * a))

    def truth(x, y, sin=ufl.sin):
        return [2.0 + 0 * x, sin(3 * (y - x / 2))]

    law = repod.SteadyLaw(
        fields=["even", "wave"],
        shape=shape,
        parameters={"bend": (0, 0.1)},
        flux=lambda u, x, y, mu: (u, [u[0] / 2, u[1] / 2]),
        left=lambda u, b, mu: truth(*shape(0, b, mu)),
        right="open",
        bottom=lambda u, a, mu: truth(*shape(a, 0, mu)),
        top=lambda u, a, mu: truth(*shape(a, 1, mu)),
    )
    runs, true = runs_of(law), np.transpose(truth(*shape(*POINTS.T, None, np.sin), np.sin))
    errors = np.array(
        [np.abs(runs.read([0.1], n, POINTS) - true).mean(axis=0) for n in (24, 48, 96)]
    )
    assert errors[:, 0].max() < 1e-13 and orders(errors[:, 1]).min() > 1.7


def test_a_face_lies_on_every_seam():
    seams = (0.01, 0.04, 0.5, 0.98)
    for count in (6, 7, 50):
        faces = place_faces(count, seams)
        assert set(seams) <= set(faces) and np.diff(faces).min() > 0 and len(faces) == count + 1


def test_the_shock_on_a_ramp_converges_whatever_was_asked_before():
    mu, runs = np.array([2.4, 14.0]), runs_of(ramp.law)
    true = exact.ramp(mu, *runs.law.problem.domain.from_unit(POINTS, mu).T)
    runs.read(np.array([2.9, 11.0]), 48, POINTS)
    coarse, fine = (np.abs(runs.read(mu, n, POINTS) - true).sum(axis=0) for n in (48, 96))
    assert (fine / np.abs(true).sum(axis=0)).max() < 5e-2 and (fine < coarse / 1.7).all()
    assert np.array_equal(runs_of(ramp.law).read(mu, 48, POINTS), runs.read(mu, 48, POINTS))


@pytest.mark.parametrize("mach", [2.5, 4.0])
def test_a_bow_shock_gives_the_pitot_pressure(mach):
    state = runs_of(cylinder.law).read(np.array([mach]), 64, np.array([1.0, 0.0]))
    assert gas.pressure(state) == pytest.approx(exact.pitot_pressure(mach), rel=1e-2)


def test_flow_over_a_bump_keeps_its_entropy_until_a_shock_stands():
    runs, wall = runs_of(bump.law), np.linspace([0, 0], [1, 0], 400)
    slow, fast = (runs.read(np.array(mu), 64, wall).T for mu in ([0.05, 0.58], [0.065, 0.72]))
    speeds = [np.hypot(*u[1:3]) / np.sqrt(1.4 * gas.pressure(u) * u[0]) for u in (slow, fast)]
    assert speeds[0].max() < 1 and speeds[1].max() > 1.2
    entropies = [1.4 * gas.pressure(u)[-1] / u[0, -1] ** 1.4 - 1 for u in (slow, fast)]
    assert abs(entropies[0]) < 3e-3 and entropies[1] > 8e-3
