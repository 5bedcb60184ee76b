"""Models as release 0.2.0 stored them: one for each kind that format 2 added."""

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.launch import ROOT
from tests.storage.stored import load_unlimited

KEPT = ROOT / "tests/online/format_2"


@pytest.mark.parametrize("name", ["ring", "weir", "wedge", "dry_bed", "pond"])
def test_a_stored_model_gives_its_recorded_answers(name, tmp_path):
    answers = np.load(KEPT / f"{name}.npz")
    paths = KEPT / f"{name}.h5", tmp_path / "again.h5"
    repod.load(paths[0]).save(paths[1])
    models = load_unlimited(KEPT / f"{name}.h5"), *map(repod.load, paths)
    for method in {"regression", "projection"} & set(answers):
        solutions = [model.solve(answers["mu"], method=method) for model in models]
        raw, limited, again = (
            solution(*answers["points"], outside="nan") for solution in solutions
        )
        assert np.allclose(raw, answers[method], atol=1e-6, equal_nan=True)
        estimates = answers[f"{method}_estimate"]
        assert np.nanmean(np.abs(limited - raw)) < estimates.mean() / 4 * np.nanmean(np.abs(raw))
        assert np.array_equal(again, limited, equal_nan=True)
        assert all(np.allclose(z.error_estimate, estimates, rtol=1e-4) for z in solutions)
