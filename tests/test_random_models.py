"""Models of small laws and data sets that are drawn at random keep three promises.

No answer leaves the true range, a compiled answer is the plain one, and no error is over three
times its estimate. To try the seeds from 100 to 400:

    REPOD_SEEDS=100:400 ./run pytest tests/test_random_models.py
"""

import os

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from tests.models import ALONE

SEEDS = range(*map(int, os.environ.get("REPOD_SEEDS", "0:4").split(":")))
FRONTS = {
    "step": lambda z, cell: np.clip(0.5 - z / cell, 0, 1),
    "box": lambda z, cell: np.clip(0.5 - (np.abs(z) - 0.1) / cell, 0, 1),
    "tooth": lambda z, cell: np.clip(0.5 - z / cell, 0, 1) * np.clip(1 + 4 * z, 0, 1),
    "slope": lambda z, cell: (1 - np.tanh(z / 0.04)) / 2,
    "pulse": lambda z, cell: np.exp(-((z / 0.07) ** 2)),
}
pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")


def check_promises(model, mu, points, truth, ends):
    """`truth` (n, ..., D) is at the `points`, and lies within the `ends` (2, n, D) everywhere."""
    plain, fast = model.solve(mu), model.compile().solve(mu)
    values, inner = plain(*points), tuple(range(1, truth.ndim - 1))
    errors = (np.abs(values - truth).sum(inner) / np.abs(truth).sum(inner)).max(axis=1)
    assert (errors < 3 * plain.error_estimate + 1e-6).all()
    for name, (low, high) in zip(model.fields, np.moveaxis(ends, -1, 0)):
        slack = 0.01 * (high - low)
        assert (plain[name].max() < high + slack).all() and (plain[name].min() > low - slack).all()
        assert low.min() < 0 or plain[name].min().min() >= 0
        if len(points) == 2:
            gauges = points[0].ravel()[::7]
            assert (
                np.abs(fast[name].max(gauges) - plain[name].max(gauges)).max() < 0.01 * slack.min()
            )
    assert np.abs(fast(*points) - values).max() < 1e-4 * np.ptp(ends, axis=0).max()
    assert fast.error_estimate == pytest.approx(plain.error_estimate, rel=1e-3)


@pytest.mark.parametrize("seed", [*SEEDS, 455, 481])  # fronts that jump far between two runs
def test_data(seed):
    """A front on some level moves with one parameter, and a second may set its height."""
    rng = np.random.default_rng(seed)
    front, count, cells = FRONTS[rng.choice([*FRONTS])], rng.integers(1, 3), rng.integers(40, 90)
    unit, travel, bend = 10 ** rng.uniform(-3, 3), rng.uniform(0.05, 0.3), rng.uniform(0, 0.3)
    level, height = rng.choice([0, -0.4, 1, 50]), rng.choice([1, -1])
    level = 1.5 if height < 0 and level == 1 else level
    x = (np.arange(cells) + 0.5) / cells
    points = [x] if rng.random() < 0.5 else [x[:, None], np.linspace(0, 1, rng.integers(12, 30))]

    def find_ends(mu):
        return np.sort(unit * (level + np.array([0, height * (1 + mu[1:].sum() / 2)])))

    def run(mu):
        time = points[1] if points[1:] else 1.0
        place = 0.27 + time * (0.1 + travel * mu[0] * (1 + bend * mu[0] * time))
        shape = front(points[0] - place, 1 / cells)
        return unit * (level + height * (1 + mu[1:].sum() / 2) * shape)[..., None]

    mu = repod.design(dict.fromkeys("ab"[:count], (0, 1)), rng.integers(5, 10) * count)
    model = repod.fit(mu, *[x, *points[1:]], u=[*map(run, mu)], max_cells=1500)
    new = rng.uniform(mu.min(axis=0), mu.max(axis=0), (5, count))
    ends = np.array([*map(find_ends, new)]).T[..., None]
    check_promises(model, new, points, np.array([*map(run, new)]), ends)


def draw_range(rng, low, high):
    start = rng.uniform(low, (low + high) / 2)
    return start, start + rng.uniform(0.2, 0.5) * (high - low)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_law(seed):
    """A scalar law keeps within the range of its start, which is a box, a step or a pulse."""
    rng = np.random.default_rng(seed)
    starts = [
        lambda x: ufl.conditional(abs(x - 0.3) < 0.15, 1.0, 0.0),
        lambda x: ufl.conditional(x < 0.3, 1.0, 0.0),
        lambda x: ufl.exp(-(((x - 0.3) / 0.1) ** 2)),
    ]
    start, curvature = starts[rng.integers(3)], rng.choice([0.0, 0.5, -0.25])
    law = repod.Law(
        fields=["u"],
        x=(0.0, 1.0),
        t=(0.0, 0.4),
        parameters={"speed": draw_range(rng, -0.3, 0.8), "height": draw_range(rng, 0.3, 1.5)},
        flux=lambda u, x, t, mu: [mu.speed * u[0] + curvature * u[0] ** 2],
        initial=lambda x, mu: [mu.height * start(x)],
        left="open",
        right="open",
    )
    model = repod.train(law, rng.uniform(0.03, 0.08), full_model="finite_volume", **ALONE)
    new, marcher = rng.uniform(*model.bounds.T, (5, 2)), repod.Marcher(law)
    points = (np.arange(200)[:, None] + 0.382) / 200, 0.4 * (np.arange(30) + 0.618) / 30
    truth = np.array([marcher.run(mu, *points, cells=1500) for mu in new])
    check_promises(model, new, points, truth, np.array([0 * new[:, 1:], new[:, 1:]]))
