"""`check` against the exact Burgers solution, and its arithmetic on known numbers."""

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cases import exact, sod
from dolfinx_repod.cases.burgers import law
from dolfinx_repod.training.checking import Check
from tests.models import ALONE, burgers_model

PEAKS = [0.2, 0.7, 1.0]
ARRIVALS = [(0.7, 0.8), (0.7, 1.3), (0.7, 2.0), (1.0, 0.8), (1.0, 1.8), (0.7, 5.0)]


def outputs(solution):
    u = solution["u"]
    falling = u.arrival(0.2, 2 * solution.mu[0] + np.array([0.12, 0.06]))
    amounts = [u.integral(t=0.3), u.integral(x=1.0), u.integral(x=(0.5, 0.9), t=(0.1, 0.3))]
    return np.r_[u.max(PEAKS), amounts, falling, u.arrival(*np.transpose(ARRIVALS))]


def exact_outputs(mu):
    def u(x, t):
        return exact.burgers(mu, x, t)[..., 0]

    def zoomed(x, pick):
        """The time, and the value, at the index that `pick` chooses from ever finer series."""
        t = np.linspace(0, 0.8, 200)
        for _ in range(3):
            values = u(x, t)
            if (index := pick(values)) is None:
                return np.nan, np.nan
            time, t = t[index], np.linspace(t[max(index - 1, 0)], t[min(index + 1, 199)], 200)
        return time, values[index]

    def arrival(x, level):
        start = u(x, 0.0) > level
        return zoomed(x, lambda v: next(iter(np.flatnonzero((v > level) != start)), None))[0]

    def integral(x, t, size):
        index = np.arange(10946) + 0.5
        across, along = index / 10946, (index * 6765 + 0.25) / 10946 % 1
        return size * u(x[0] + np.ptp(x) * across, t[0] + np.ptp(t) * along).mean()

    return [
        *(zoomed(x, np.argmax)[1] for x in PEAKS),
        integral((0, 1), (0.3, 0.3), 1.0),
        integral((1, 1), (0, 0.8), 0.8),
        integral((0.5, 0.9), (0.1, 0.3), 0.08),
        *(arrival(0.2, 2 * mu[0] + rise) for rise in (0.12, 0.06)),
        *(arrival(*pair) for pair in ARRIVALS),
    ]


def test_outputs_match_the_exact_ones_within_the_reported_error():
    model = burgers_model()
    report = repod.check(model, law, outputs, samples=2, **ALONE)
    truth = np.array([exact_outputs(mu) for mu in report.parameters])
    actual = np.abs(report.values - truth).max(axis=0)
    # A factor allows for the full solves' own error. At a shock, a peak's is mostly an overshoot
    # that a finer mesh does not remove.
    kinds = {
        "smooth peak": (slice(0, 1), 1.5, 0.01),
        "peaks at a shock": (slice(1, 3), 5, 0.06),
        "integrals": (slice(3, 6), 2, 0.015),
        "falling": (slice(6, 8), 1.5, 0.008),
        "rising": (slice(8, 13), 2, 0.008),
    }
    for name, (kind, factor, limit) in kinds.items():
        assert actual[kind].max() < factor * report.worst[kind].max(), name
        assert max(actual[kind].max(), report.worst[kind].max()) < limit, name
    assert np.isnan(actual[-1]) and np.isnan(report.worst[-1]) and not report.missed.any()
    assert report.reference_error < model.solve(report.parameters).error_estimate.mean() / 2
    gaps = np.abs(report.parameters[:, None] - model.training["samples"]).max(axis=-1)
    assert gaps.min() > 1e-4


def test_figures_leave_out_arrivals_that_never_happen():
    nan = np.nan
    values = np.array([[1.0, nan, nan, 0.0], [2.0, 4.5, 3.0, 0.0], [3.4, nan, 2.0, 0.0]])
    reference = np.array([[1.2, nan, 1.0, 0.0], [2.0, 4.0, 3.0, 0.0], [2.8, nan, 2.2, 0.0]])
    report = Check(np.zeros((3, 2)), values, reference, 0.0)
    assert np.allclose(report.mean, [0.8 / 3, 0.5, 0.1, 0])
    assert np.allclose(report.worst, [0.6, 0.5, np.inf, 0])
    assert np.allclose(report.relative_worst, [0.3, 0.125, np.inf, 0])
    assert report.missed.tolist() == [0, 0, 1, 0] and "1 missed" in str(report)
    single = Check(np.zeros((3, 2)), values[:, 0], reference[:, 0], 0.0)
    assert "mean error 2.67e-01 (1.33e-01 relative), worst 6.00e-01" in str(single)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sod.law, outputs), "different fields"),
        ((law, 0.7), "output must be a function"),
        ((law, outputs, 0), "samples must be a whole number"),
        ((law, outputs, [[2.0, 0.3]]), "height=2 is outside"),
        ((law, lambda s: s["u"]), "output must return numbers"),
        ((law, lambda s: None), "it returned None"),
    ],
)
def test_mistakes_are_named_before_any_full_solve(arguments, message):
    with pytest.raises(repod.InputError, match=message):
        repod.check(burgers_model(), *arguments, **ALONE)
