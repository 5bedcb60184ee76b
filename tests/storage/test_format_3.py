"""Models as release 0.3.0 stored them, for each kind that format 3 added.

The cylinder has values at points, thin layers, a flow and a shape that varies. The valley has
values in mixed cells, and clocks. The roof is of DG within a curved wall that moves, and the flood
is marched on its mesh over a raster. The river has sections, a series, subdomains and learnt
directions. The lake has a background, and the regimes have a border.
"""

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.launch import ROOT

KEPT = ROOT / "tests/online/format_3"


@pytest.mark.parametrize(("name", "side"), [("cylinder", "wall"), ("valley", "boundary")])
def test_a_stored_model_gives_its_recorded_answers(name, side, tmp_path):
    answers, paths = np.load(KEPT / f"{name}.npz"), (KEPT / f"{name}.h5", tmp_path / "again.h5")
    repod.load(paths[0]).save(paths[1])
    for solution in (repod.load(path).solve(answers["mu"]) for path in paths):
        values = solution["square"](*answers["points"], outside="nan")
        assert np.allclose(values, answers["values"], atol=1e-6, equal_nan=True)
        assert np.allclose(solution["u"].force(side, t=answers.get("t")), answers["force"])
        assert np.allclose(solution.error_estimate, answers["estimate"], rtol=1e-4)


@pytest.mark.parametrize("name", ["roof", "flood", "river", "lake", "regimes"])
def test_a_stored_model_has_its_recorded_values_and_peak(name, tmp_path):
    answers, paths = np.load(KEPT / f"{name}.npz"), (KEPT / f"{name}.h5", tmp_path / "again.h5")
    repod.load(paths[0]).save(paths[1])
    for solution in (repod.load(path).solve(answers["mu"]) for path in paths):
        quantity = solution[str(answers["quantity"])]
        values = quantity(*answers["points"], outside="nan")
        assert np.allclose(values, answers["values"], atol=1e-6, equal_nan=True)
        assert np.allclose(quantity.max(), answers["peak"], rtol=1e-4)
        assert np.allclose(solution.error_estimate, answers["estimate"], rtol=1e-4)
