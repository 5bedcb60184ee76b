"""Each stage refuses a bad argument by its name, before any work."""

import numpy as np
import pytest
import scipy.sparse

from dolfinx_repod import InputError, NumericalError, reduction
from dolfinx_repod.reduction.registration.mapping import FittedMap

RANDOM = np.random.default_rng(0)
TALL, IMAGES = RANDOM.random((6, 3)), RANDOM.random((2, 8, 8))
MAP = {"order": 2, "penalty": 1e-3, "most_templates": 2, "tolerance": 1e-3, "mapper": None}
MAP["mapper"] = lambda function, items: [function(item) for item in items]
GOOD = {
    "pod": {"snapshots": TALL, "product": np.ones(6), "modes": 2, "tolerance": 1e-3},
    "regress": {"points": TALL, "values": TALL},
    "empirical_quadrature": {
        "constraints": TALL,
        "tolerance": 1e-3,
        "most": 2,
        "target": np.ones(6),
    },
    "empirical_test_space": {"duals": np.array([TALL]), "product": np.eye(6), "size": 2},
    "register_series": {"profiles": TALL[:2], "width": 0.1, **MAP},
    "register": {
        "sensors": IMAGES,
        "templates": IMAGES[:1],
        "start": np.zeros((2, 2, 2, 2)),
        "least_determinant": 0.3,
        "lengths": np.ones(2),
        **MAP,
    },
}


def spoiled(good):
    if not isinstance(good, np.ndarray):
        fraction = [2.5] if isinstance(good, int) else []
        return [np.nan, np.inf, -1, True, "2", [2], 1j, *fraction]
    first = np.arange(good.size).reshape(good.shape) == 0
    holes = [np.where(first, np.nan, good), np.where(first, np.inf, good)]
    others = [good + 1j, good.astype(str), good[:0], good[..., None, None], [[1], [1, 2]], 1.0]
    return [*holes, np.ma.array(good, mask=first), *others]


def test_every_stage_is_tried():
    studies = ["best_fit", "pull_back", "reproject"]  # these take models; see test_studies.py
    assert sorted([*GOOD, *studies]) == sorted(reduction.__all__)


@pytest.mark.parametrize("stage", GOOD)
def test_each_spoiled_argument_is_refused_by_name(stage):
    function, good = getattr(reduction, stage), GOOD[stage]
    function(**good)
    for name, value in good.items():
        for bad in spoiled(value):
            with pytest.raises(InputError, match=name):
                function(**{**good, name: bad})


SKEW = np.eye(6) + np.eye(6, k=1)


@pytest.mark.parametrize(
    ("stage", "name", "bad"),
    [
        ("register", "order", 10**6),
        ("register", "most_templates", 10**9),
        ("register", "start", np.zeros((2, 2, 3, 3))),
        ("register", "start", np.zeros((1, 2, 2, 2))),
        ("register", "start", np.full((2, 2, 2, 2), 1e300)),
        ("register", "least_determinant", 2.0),
        ("register_series", "order", 10**6),
        ("register_series", "width", 1e9),
        ("register_series", "width", 0),
        ("pod", "tolerance", 1.0),
        ("pod", "product", np.linspace(-1, 1, 6)),
        ("pod", "product", np.zeros(6)),
        ("pod", "product", np.ones(5)),
        ("pod", "product", -np.eye(6)),
        ("pod", "product", SKEW),
        ("pod", "product", np.nan * scipy.sparse.identity(6)),
        ("empirical_test_space", "product", SKEW),
        ("empirical_test_space", "product", -np.eye(6)),
        ("empirical_test_space", "product", np.diag(np.arange(6.0))),
        ("empirical_test_space", "product", np.eye(4)),
        ("empirical_test_space", "duals", TALL),
        ("empirical_test_space", "duals", [TALL, np.vstack([TALL, TALL])]),
        ("regress", "values", TALL[:5]),
    ],
)
def test_a_value_that_makes_no_sense_is_refused(stage, name, bad):
    with pytest.raises(InputError, match=name):
        getattr(reduction, stage)(**{**GOOD[stage], name: bad})


def test_a_zero_weight_is_the_limit_of_a_small_one():
    exact, near = (reduction.pod(TALL, np.r_[first, 1:6]) for first in (0.0, 1e-10))
    np.testing.assert_allclose(exact.modes, near.modes, atol=1e-7)
    np.testing.assert_allclose(exact.modes @ exact.coefficients.T, TALL, atol=1e-12)


def test_images_of_whole_numbers_register_like_their_floats():
    images = RANDOM.integers(0, 9, (3, 8, 8))
    whole, real = (
        reduction.register(stack, stack[:1], order=2, most_templates=2).displacements
        for stack in (images, 1.0 * images)
    )
    np.testing.assert_array_equal(whole, real)


def test_a_map_that_never_passes_is_not_weakened_for_ever():
    with pytest.raises(NumericalError, match="folds"):
        FittedMap.identity(1).weaken(lambda maps: False)
