"""The defaults hold on laws that are not built in; benchmarks/accuracy.py trains all."""

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.models import ALONE
from tests.other_laws import LAWS


@pytest.mark.parametrize("name", ["traffic", "buckley_leverett", "acoustics"])
def test_the_full_model_meets_the_default_tolerance(name):
    build, exact = LAWS[name]
    law = build()
    mu = np.random.default_rng(3).uniform(*law.bounds.T)
    assert repod.error(repod.solve(law, mu, **ALONE), lambda x, t: exact(mu, x, t)) < 1e-2


def test_a_model_of_a_system_in_large_units_meets_it():
    build, exact = LAWS["water_hammer"]
    model = repod.train(build(), **ALONE)
    unseen = np.random.default_rng(3).uniform(*model.bounds.T, (8, 3))
    errors = [repod.error(model.solve(mu), lambda x, t, mu=mu: exact(mu, x, t)) for mu in unseen]
    assert np.mean(errors) < 1e-2
