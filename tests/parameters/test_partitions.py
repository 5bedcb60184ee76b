"""The contract of every kind of partition, and the regimes that are found in runs."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.parameters.designs import scatter_points
from dolfinx_repod.parameters.interpolation import interpolate
from dolfinx_repod.parameters.partitions.kinds import PARTITIONS, read_partition
from dolfinx_repod.parameters.partitions.regimes import Regimes
from dolfinx_repod.parameters.partitions.whole import WHOLE
from dolfinx_repod.parameters.radial import Regression, fit_kernel

KINDS = {"whole": WHOLE, "regimes": Regimes(np.array([[0.5, 6, -4], [0, 1, 0], [0, 0, 2.0]]))}
POINTS, OTHERS = scatter_points(60, 2, 0, 0.05), np.random.default_rng(0).random((300, 2))
X = (np.arange(60) + 0.5) / 60
every_kind = pytest.mark.parametrize("partition", KINDS.values(), ids=KINDS)


def wavy(points):
    return np.column_stack([np.sin(3 * points @ [1, 0.5]), points.prod(axis=1)])


def fit_wavy(partition, rows=np.s_[:]):
    return fit_kernel(
        POINTS[rows], wavy(POINTS[rows]), "cubic", np.ones(2), 1, 0.0, None, 0, partition
    )


def test_every_stored_kind_is_under_contract():
    assert {key for kind in KINDS.values() for key in kind.to_tree()} == set(PARTITIONS)


@every_kind
def test_weights_sum_to_one_and_each_part_answers_alone_somewhere(partition):
    weights = partition.weigh(3 * OTHERS - 1)
    assert weights.shape == (len(OTHERS), len(partition)) and weights.min() >= 0
    assert weights.sum(axis=1) == pytest.approx(1) and (weights.max(axis=0) == 1).all()


@every_kind
def test_values_and_gradients_have_no_jump(partition):
    """Where a gradient jumps, second differences fall only as the step does."""
    fit = fit_wavy(partition)
    coarse, fine = (
        np.abs(np.diff(fit(np.linspace([0, 1], [1, 0], steps)), 2, axis=0)).max()
        for steps in (1000, 4000)
    )
    assert coarse / fine == pytest.approx(16, rel=0.05)


@every_kind
def test_a_fit_passes_through_its_values_and_knows_its_errors(partition):
    fit = fit_wavy(partition)
    assert fit(POINTS) == pytest.approx(wavy(POINTS), abs=1e-9)
    for row in range(0, 60, 7):
        without = fit_wavy(partition, np.arange(60) != row)(POINTS[row, None])
        assert fit.leave_one_out_errors[row] == pytest.approx((wavy(POINTS)[row] - without)[0])


@every_kind
def test_storage(partition):
    fit = fit_wavy(partition)
    assert type(read_partition(fit.to_tree(), 2)) is type(partition)
    for again in Regression.from_tree(fit.to_tree(), 2, 2), pickle.loads(pickle.dumps(fit)):
        assert np.array_equal(again(OTHERS), fit(OTHERS))
    with pytest.raises(repod.InputError, match="wrong shape"):
        Regression.from_tree(fit.to_tree() | {"border": np.eye(2)}, 2, 2)


def test_smooth_values_and_noise_keep_the_whole_box():
    for values in wavy(POINTS), OTHERS[:60] ** 9:
        assert interpolate(POINTS, values, jumps=np.abs(values)).partition is WHOLE


def past_border(mu):
    """The border is oblique and curved."""
    return mu[:, 0] - 0.25 - 0.6 * mu[:, 1] ** 2


def appearing(mu):
    strength = np.sqrt(past_border(mu).clip(0))[:, None]
    return 2 + X * (1 + mu[:, 1:]) + strength * np.tanh((X - 0.6) / 0.03)


@cache
def fit_a_front_that_appears():
    with warnings.catch_warnings(action="ignore", category=repod.AccuracyWarning):
        return repod.fit(POINTS, X, u=appearing(POINTS), registration=False, max_cells=300)


def test_a_front_that_is_not_there_leaves_no_ghost(tmp_path):
    fit_a_front_that_appears().save(tmp_path / "model.h5")
    model, truth = repod.load(tmp_path / "model.h5"), appearing(OTHERS)
    assert "regimes        2" in str(model)
    whole = fit_kernel(POINTS, appearing(POINTS), "cubic", np.ones(2), 2, 0.0)(OTHERS)
    misses, usual = (np.abs(u - truth).max(axis=1) for u in (model.solve(OTHERS)(X)[..., 0], whole))
    without = past_border(OTHERS) < -0.1
    assert misses[without].max() < usual[without].max() / 10
    assert misses.mean() < usual.mean()
