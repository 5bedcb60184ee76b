"""The keys and the order of rows of format 1 are those of the stored models."""

import json

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.storage import container, format_1
from tests.launch import ROOT

KEPT = ROOT / "tests/online/format_1"


def flatten(tree, prefix=""):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}/")
        else:
            yield prefix + key, value


def save_again(name, folder):
    repod.load(KEPT / f"{name}.h5").save(folder / "again.h5")
    return container.read(folder / "again.h5")


@pytest.mark.parametrize("name", ["burgers", "channel", "fitted"])
def test_a_stored_model_is_saved_again_under_the_same_keys(name, tmp_path):
    again = dict(flatten(save_again(name, tmp_path)))
    for key, value in flatten(container.read(KEPT / f"{name}.h5")):
        assert np.array_equal(again[key], value), key


def test_rows_are_found_by_their_names(tmp_path):
    tree = save_again("channel", tmp_path)
    residual = tree["projection"]["residual"]
    rows = json.loads(residual["rows"])
    for region, block in residual["blocks"].items():
        test = block["test"].reshape(len(block["test"]), len(rows[region]["test"]), -1)
        block["test"] = test[:, ::-1].reshape(len(test), -1)
        block["state"], block["geometry"] = block["state"][::-1], block["geometry"][::-1]
        rows[region] = {key: names[::-1] for key, names in rows[region].items()}
    residual["rows"] = json.dumps(rows)
    container.write(tmp_path / "reversed.h5", tree)

    models = repod.load(KEPT / "channel.h5"), repod.load(tmp_path / "reversed.h5")
    first, second = (model.solve(model.bounds @ [0.3, 0.7]).coefficients for model in models)
    assert second == pytest.approx(first, abs=1e-12)


def test_the_fields_of_a_large_system_are_ordered_as_text():
    rows = format_1.list_state_rows(12, 1)
    assert rows[:6] == ["h0_0", "h0_1", "h10_0", "h10_1", "h11_0", "h11_1"]
    assert rows[-12:-7] == ["w0", "w1", "w10", "w11", "w2"]
