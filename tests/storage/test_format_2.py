"""Models as release 0.2.0 stored them: one for each kind that format 2 added."""

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.launch import ROOT

KEPT = ROOT / "tests/online/format_2"


@pytest.mark.parametrize("name", ["ring", "weir", "wedge", "dry_bed", "pond"])
def test_a_stored_model_gives_its_recorded_answers(name, tmp_path):
    answers = np.load(KEPT / f"{name}.npz")
    repod.load(KEPT / f"{name}.h5").save(tmp_path / "again.h5")
    for path in (KEPT / f"{name}.h5", tmp_path / "again.h5"):
        for method in {"regression", "projection"} & set(answers):
            solution = repod.load(path).solve(answers["mu"], method=method)
            values = solution(*answers["points"], outside="nan")
            assert np.allclose(values, answers[method], atol=1e-6, equal_nan=True)
            assert np.allclose(solution.error_estimate, answers[f"{method}_estimate"], rtol=1e-4)
