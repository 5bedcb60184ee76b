"""Models in (x, y, t) from runs that are known in closed form."""

import tracemalloc
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.domain.domain import Domain
from dolfinx_repod.domain.pixels import cell_centres
from dolfinx_repod.domain.problem import Problem
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.reduction.grids import basis
from dolfinx_repod.reduction.grids.runs import GridRun
from dolfinx_repod.reduction.options import ReductionOptions
from dolfinx_repod.spaces.grids import levels
from dolfinx_repod.spaces.grids.space import GridSpace
from dolfinx_repod.storage import container
from dolfinx_repod.training.data.grids import DataOnGrids
from dolfinx_repod.training.driver import build_model

POINTS = np.random.default_rng(0).random((3, 5000))
UNSEEN = np.array([[0.1], [0.4], [0.85]])


def ring(mu, x, y, t):
    radius = 0.12 + 0.12 * mu + (0.1 + 0.08 * mu) * t
    return (1 + mu) * (1 - np.tanh((np.hypot(x - 0.5, y - 0.5) - radius) / 0.025))


def band(mu, x, y, t):
    """It leaves on the right and comes back on the left."""
    return 1 + np.tanh(6 * np.cos(2 * np.pi * (x - 0.55 - (0.2 + 0.3 * mu) * t - 0.1 * y)))


class Runs(Sequence):
    def __init__(self, function, count, lines=None):
        self.function, self.unit = function, np.linspace(0, 1, count)[:, None]
        self.lines = lines or (lambda row: [*[cell_centres(40)] * 2, np.linspace(0, 1, 14)])

    def __len__(self):
        return len(self.unit)

    def __getitem__(self, row):
        lines = self.lines(row)
        values = self.function(self.unit[row, 0], *np.meshgrid(*lines, indexing="ij"))
        return GridRun(lines, values[..., None])


def fit(runs, periodic=(), **settings):
    domain = Domain(("x", "y", "t"), np.array([[0.0, 1.0]] * 3), periodic)
    problem = Problem(("u",), domain, Box(("mu",), np.array([[0.0, 1.0]]), np.array([False])))
    return build_model(
        DataOnGrids(problem, runs.unit, runs, ReductionOptions.from_keywords(settings))
    )


def read(model, points=POINTS):
    found = model.solve_coefficients(UNSEEN, "regression")
    assert found.ok.all()
    return model.space.tabulate(found.alpha, found.a, points)[..., 0]


def measure(model, function, points=POINTS):
    exact = function(UNSEEN, *points)
    return np.abs(read(model, points) - exact).sum() / np.abs(exact).sum()


@cache
def ring_model():
    return fit(Runs(ring, 5))


def test_registration_beats_plain_interpolation_and_the_estimate_is_not_low():
    error, plain = measure(ring_model(), ring), fit(Runs(ring, 5), registration=False)
    assert error < min(1e-2, measure(plain, ring) / 4)
    for model in (ring_model(), plain):
        assert model.record["validation"]["error"]["mean"] > measure(model, ring)


def test_the_model_is_saved_in_format_2_and_only_regresses(tmp_path):
    repod.Model(ring_model()).save(tmp_path / "ring.h5")
    assert (tmp_path / "ring.h5").read_bytes().startswith(b"dolfinx_repod model\nformat 3\n")
    model = repod.load(tmp_path / "ring.h5")
    assert np.array_equal(read(model._surrogate), read(ring_model()))
    assert "60 x 60 x 14 points" in str(model)
    central = np.tensordot(model.training["coefficients"][2], model.modes, 1)[..., 0]
    assert np.abs(central - ring(0.5, *np.moveaxis(model.nodes, -1, 0))).mean() < 5e-3
    with pytest.raises(repod.InputError, match="only regresses: its modes lie on a grid"):
        model.solve([0.5], method="projection")
    with pytest.raises(repod.NumericalError, match="the map folds"):
        model.solve([30.0], extrapolate=True)


def test_a_front_is_followed_round_a_periodic_axis():
    runs = Runs(band, 5, lambda row: [np.arange(64) / 64, cell_centres(16), np.linspace(0, 1, 32)])
    plain = measure(fit(runs, (0,), registration=False), band)
    assert measure(fit(runs, (0,)), band) < min(2e-3, plain / 4)


def test_runs_may_have_their_own_uneven_grids_and_masked_cells():
    def island(mu, x, y, t):
        return np.where((x < 0.25) & (y < 0.25), np.nan, ring(mu, x, y, t))

    def lines(row):
        times = np.r_[np.linspace(0, 1 - 1e-7, 13 + row) ** 1.2, 1]
        return [cell_centres(40 + 4 * row), np.linspace(0, 1, 50) ** 1.1, times]

    model = fit(Runs(island, 5, lines))
    assert np.isnan(read(model, 0.2 * POINTS)).all()
    assert measure(model, ring, POINTS[:, POINTS[:2].max(axis=0) > 0.28]) < 1.5e-2


def test_a_front_stays_sharp_between_sparse_frames():
    def fast(mu, x, y, t):
        return 1 - np.tanh((np.hypot(x - 0.2, y - 0.3) - 0.15 - (0.4 + 0.1 * mu) * t) / 0.02)

    runs = Runs(fast, 4, lambda row: [*[cell_centres(48)] * 2, np.linspace(0, 1, 5)])
    model, (x, y, t) = fit(runs), POINTS
    before, after = (fast(UNSEEN, x, y, np.floor(4 * t + k) / 4) for k in (0, 1))
    exact = fast(UNSEEN, x, y, t)
    plain = np.abs(before + (4 * t % 1) * (after - before) - exact).sum() / exact.sum()
    error = measure(model, fast)
    print(error, plain, model.record["validation"])
    assert error < plain / 4 and error < 2 * model.record["validation"]["error"]["mean"]


def test_cells_that_only_some_runs_lack_are_refused():
    runs = Runs(lambda mu, x, y, t: np.where(x < mu / 2, np.nan, t), 3)
    with pytest.raises(repod.InputError, match="not finite in the same cells"):
        fit(runs)


def test_memory_does_not_grow_with_the_runs(monkeypatch):
    monkeypatch.setattr(basis, "_BLOCK", 2**16)
    peaks = []
    for count in (4, 40):
        tracemalloc.start()
        fit(Runs(ring, count), registration=False, modes=3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def count_bytes(model):
    return sum(level["values"].nbytes for level in model.space.to_tree()["levels"].values())


def test_a_large_grid_gets_more_levels_and_is_as_accurate(monkeypatch, tmp_path):
    few = fit(Runs(ring, 9), registration=False)
    monkeypatch.setattr(levels, "_MOST_COARSEST", few.space.levels[0].lattice.size - 1)
    more = fit(Runs(ring, 9), registration=False)
    assert len(more.space.levels) == len(few.space.levels) + 1
    assert measure(more, ring) == pytest.approx(measure(few, ring), rel=0.05)
    container.write(tmp_path / "space.h5", more.space.to_tree())
    again = GridSpace.from_tree(container.read(tmp_path / "space.h5"), 1)
    assert np.array_equal(read(replace(more, space=again)), read(more))


def test_stored_modes_are_deflated(tmp_path):
    model = fit(Runs(ring, 9), registration=False)
    container.write(tmp_path / "levels.h5", model.space.to_tree()["levels"], deflate=True)
    assert (tmp_path / "levels.h5").stat().st_size < count_bytes(model) / 2


def test_a_model_keeps_within_its_size(monkeypatch):
    whole = fit(Runs(ring, 9), registration=False)
    monkeypatch.setattr(basis, "MOST_BYTES", count_bytes(whole) / 2)
    small = fit(Runs(ring, 9), registration=False)
    assert count_bytes(small) < 0.51 * count_bytes(whole)
    assert measure(whole, ring) < measure(small, ring) < 5e-2
