"""The spike inside a slow shock goes, and pulses that the law asks for stay."""

import numpy as np
import pytest

from dolfinx_repod.online.residual.terms import Terms
from dolfinx_repod.reduction.spikes.removal import remove_spikes
from dolfinx_repod.reduction.spikes.transects import Transects
from dolfinx_repod.symbolic.formula import ZERO, as_formula, variables
from tests.spaces.triangles.sampling import evaluate_points

from .fronts import UNIT, X, graded_mesh, profiles, reduced


def gas(force=0.0):
    """Isothermal flow, with a sound speed of 1."""
    density, momentum = variables("u", 2)
    flux = [momentum, momentum * momentum / density + density, density, momentum]
    return Terms({"flux": flux, "source": [ZERO, as_formula(force)]})


def front(flow, speed=0.0, force=0.0, width=0.001):
    """Density from 1 to 4, with a pulse of momentum. It is one shock only if `flow` is 2."""

    def shape(x, y, point):
        step = np.tanh((x - 0.5) / width)
        thrust = 5 + force * np.clip(x - 0.5, -0.02, 0.02)
        density = (thrust + step * np.sqrt(thrust**2 - 16)) / 2
        pulse = 0.4 * (1 + point[1]) * (1 - step**2)
        # The slope far from the front gives the momentum a range of its own.
        momentum = flow + speed * point[0] * density + pulse + 5 * np.maximum(x - 0.6, 0)
        return np.stack([density, momentum], axis=-1)

    return reduced(shape, 3)


@pytest.mark.parametrize("speed, force", [(0.0, 0.0), (0.05, 0.0), (-0.05, 0.0), (0.0, 40.0)])
def test_the_momentum_in_a_slow_shock_lies_between_its_two_sides(speed, force):
    snapshots, modes, alpha = front(2.0, speed, force)
    found = remove_spikes(Transects(snapshots), gas(force), modes, 0.01)
    middle, half = 2 + 2.5 * speed * UNIT[:, 0], 1.5 * abs(speed) * UNIT[:, 0]
    assert (np.abs(profiles(modes, alpha, 0.4, 1) - middle) - half).max() > 0.6
    assert (np.abs(profiles(found, alpha, 0.4, 1) - middle) - half).max() < 0.005
    assert np.array_equal(found[:, :, 0], modes[:, :, 0])
    assert not profiles(found - modes, alpha, 0.4, 1)[np.abs(X - 0.5) > 0.01].any()


@pytest.mark.parametrize("slope", [-1.0, 0.5])
def test_the_spike_goes_where_a_surge_crosses_the_shock_and_the_surge_stays(slope):
    def shape(x, y, point, spike=0.8):
        # Scaling both sides of an isothermal shock leaves it standing.
        scale = 1.1 + 0.1 * np.tanh((y - 0.5 - slope * (x - 0.5)) / 0.001)
        step = np.tanh((x - 0.5) / 0.001)
        momentum = 2 + spike * (1 + point[1]) * (1 - step**2)
        return scale[..., None] * np.stack([2.5 + 1.5 * step, momentum], axis=-1)

    mesh = graded_mesh(80, 80, [0, 1])
    snapshots, modes, alpha = reduced(shape, 2, mesh)
    found = remove_spikes(Transects(snapshots), gas(), modes, 0.01)
    points = np.random.default_rng(0).uniform(0.48, 0.52, (20000, 2))
    truth = shape(*points.T, UNIT[0], spike=0.0)[:, 1:]
    before, after = (evaluate_points(mesh, m[:, :, 1] @ alpha.T, points) for m in (modes, found))
    assert before.max() > 4
    assert after.min() > 1.95 and after.max() < 2.45
    # The surge raises the momentum from 2 to 2.4.
    assert np.abs(after - truth)[np.abs(points[:, 0] - 0.5) > 0.004].max() < 0.1


@pytest.mark.parametrize(
    "options",
    [{"flow": 0.0}, {"flow": 2.0, "width": 0.01}],
    ids=["waves that have not parted", "a smooth wave"],
)
def test_a_true_pulse_is_kept(options):
    snapshots, modes, _ = front(**options)
    assert remove_spikes(Transects(snapshots), gas(), modes, 0.01) is modes


def test_a_flow_without_fronts_is_kept():
    snapshots, modes, _ = reduced(lambda x, y, p: np.stack([1 + p[0] * x, p[1] * y], axis=-1))
    assert remove_spikes(Transects(snapshots), gas(), modes, 0.01) is modes
