"""Solutions as xarray Datasets."""

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.results import made_up

BATCH = [[0.3, 0.4], [0.1, 0.2]]


def test_an_axis_takes_a_count_its_points_or_one_place():
    batch = made_up.plane(BATCH, ok=[False, True])
    dataset = batch.to_xarray(5, [2.5, 4.0], 1.2)
    assert dataset["energy"].dims == ("run", "x", "y") and dataset.t == 1.2
    assert np.allclose(dataset.x, [-2, 0, 2, 4, 6]) and list(dataset.r) == [0.4, 0.2]
    assert np.allclose(dataset["q"].sel(x=4, y=2.5)[1], batch["q"](4, 2.5, 1.2)[1])
    assert dataset["q"][0].isnull().all()


def test_a_shape_is_nan_outside_and_a_line_has_one_axis():
    dataset = made_up.shaped().to_xarray(x=[0.0], y=[0.5, 2.0])
    assert (
        np.array_equal(dataset["h"].round(9), [[np.nan, 2.0]], equal_nan=True) and dataset.p == 0.8
    )
    line = made_up.line().to_xarray()
    assert np.allclose(line["h"], made_up.line()["h"](line.x.values)) and line["h"].dims == ("x",)


@pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")
def test_fit_reads_the_dataset_back():
    mu = np.random.default_rng(0).random((7, 2))
    dataset = made_up.solution(mu, bend=0.0).to_xarray(12, 8)[["h", "q"]]
    model = repod.fit(dataset, registration=False, max_cells=100)
    assert (model.parameters, model.fields) == (("p", "r"), ("h", "q"))
    assert np.allclose(model.domain, made_up.DOMAIN) and np.allclose(model.training["samples"], mu)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"x": 0}, "positive"), ({"t": [9.0]}, "t=9 is outside"), ({"x": [[1.0]]}, "one line")],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(repod.InputError, match=message):
        made_up.solution().to_xarray(**given)
