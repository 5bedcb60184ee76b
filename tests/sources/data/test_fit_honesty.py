"""A fit says what its data do not support, and reads them as they are meant."""

import pickle
import warnings

import h5py
import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cli.fitting import read_snapshots
from dolfinx_repod.io.decoding import unpack_array
from dolfinx_repod.io.roles import Choices

pytestmark = pytest.mark.filterwarnings("error::dolfinx_repod.AccuracyWarning")

X, T = (np.arange(48) + 0.5) / 48, np.linspace(0, 1, 9)
MU = np.linspace(0.25, 0.45, 5)
QUICK = {"registration": False, "max_cells": 60}


def front(speed, x=X[:, None], t=T):
    return 2 - np.tanh((x - 0.25 - speed * t) / 0.05)


def slope(height, x=X[:, None], t=T):
    return 3 + height * (x + t)


FRONTS, SLOPES = (np.array([shape(mu) for mu in MU]) for shape in (front, slope))


def miss(solution, truth):
    return np.abs(solution(X[:, None], T)[..., 0] - truth).sum() / np.abs(truth).sum()


def said(mu, u, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = repod.fit(mu, X, T, u, **settings)
    return model, [str(warning.message) for warning in caught]


@pytest.fixture(scope="module")
def plain():
    return repod.fit(MU, X, T, SLOPES, **QUICK)


def test_a_missed_tolerance_warns_and_is_kept():
    with pytest.warns(repod.AccuracyWarning, match="above the tolerance 1.00e-04"):
        model = repod.fit(MU, X, T, FRONTS, tolerance=1e-4, max_cells=300)
    assert "not met" in str(model) and "warnings" not in str(model)
    assert "1.00e-02, met" in str(repod.fit(MU, X, T, SLOPES, tolerance=1e-2, **QUICK))


def test_runs_that_ignore_their_parameters_warn():
    heights = 0.01 * np.random.default_rng(1).normal(size=12)
    model, notes = said(np.arange(12), [slope(h) for h in heights], **QUICK)
    assert "explains little" in notes[0]
    assert model.info["validation"]["warnings"] == notes
    assert f"warnings       {notes[0]}" in str(model)


@pytest.mark.parametrize(
    ("row", "run"),
    [(1, front(0.43)), (2, front(0.1)), (4, 1.3 * FRONTS[4]), (0, 0 * FRONTS[0])],
    ids=["mislabelled", "the template", "other units", "empty"],
)
def test_a_stray_run_is_named(row, run):
    runs = FRONTS.copy()
    runs[row] = run
    named = [note for note in said(MU, runs, max_cells=300)[1] if "fits none" in note]
    assert len(named) == 1 and named[0].startswith(f"snapshot {row} (mu={MU[row]:g})")


def test_two_swapped_runs_are_both_named():
    mu = np.array([[a, b] for a in np.linspace(0, 1, 4) for b in np.linspace(0, 1, 4)])
    runs = np.array([slope(a) + b**2 for a, b in mu])
    assert not said(mu, runs, **QUICK)[1]
    rows = [2, 9]
    runs[rows] = runs[rows[::-1]]
    notes = said(mu, runs, **QUICK)[1]
    assert [int(note.split()[1]) for note in notes if "fits none" in note] == rows


def test_wide_bounds_change_nothing_among_the_data_and_are_doubted_beyond(tmp_path):
    tight = repod.fit(MU, X, T, FRONTS, max_cells=400)
    repod.fit(MU, X, T, FRONTS, max_cells=400, bounds=(-0.5, 2)).save(tmp_path / "wide.h5")
    wide = pickle.loads(pickle.dumps(repod.load(tmp_path / "wide.h5")))
    assert wide.bounds.tolist() == [[-0.5, 2]]
    ours, theirs = wide.solve([0.33]), tight.solve([0.33])
    assert ours(X, 0.7) == pytest.approx(theirs(X, 0.7), abs=1e-12)
    assert ours.error_estimate == pytest.approx(theirs.error_estimate)
    for speeds in ([0.45, 0.55, 0.7, 1.0, 2.0], [0.25, 0.1, -0.1, -0.5]):
        far = wide.solve(np.array(speeds)[:, None])
        errors = np.array([miss(far.row(k), front(speed)) for k, speed in enumerate(speeds)])
        assert (np.diff(far.error_estimate) > 0).all()
        assert (far.error_estimate[1:] > errors[1:] / 2).all()
    with pytest.raises(repod.InputError, match=r"outside its range \[-0.5, 2\]"):
        wide.solve([2.1])


def test_the_estimate_grows_in_a_gap_between_the_data():
    mu = np.array([0, 0.02, 0.04, 0.06, 0.94, 0.96, 0.98, 1])
    model = repod.fit(mu, X, T, [slope(np.sin(4 * m)) for m in mu], **QUICK)
    found = model.solve([[0.03], [0.2], [0.5]])
    near, _, far = found.error_estimate
    assert (np.diff(found.error_estimate) > 0).all() and far > 50 * near
    for row, m in enumerate(found.mu[:, 0]):
        assert 1 / 5 < found.error_estimate[row] / miss(found.row(row), slope(np.sin(4 * m))) < 5


WIDTHS = np.geomspace(1e-9, 1, 5)


@pytest.mark.parametrize(
    "stated",
    [
        {"parameters": {"k": repod.Log(1e-9, 1)}},
        {"parameters": {"k": repod.Log}},
        {"bounds": repod.Log(1e-12, 10)},
        {"bounds": [repod.Log(1e-9, 1)]},
        {"parameters": ["k"], "bounds": {"k": repod.Log(1e-9, 1)}},
    ],
)
def test_a_logarithmic_parameter_is_regressed_in_its_logarithm(stated):
    model = repod.fit(WIDTHS, X, T, [slope(np.log(k) / 30) for k in WIDTHS], **stated, **QUICK)
    assert miss(model.solve([1e-3]), slope(np.log(1e-3) / 30)) < 1e-3


def test_ranges_of_both_kinds_mix():
    mu = np.array([[a, k] for a in (0, 1) for k in (1, 10, 100)])
    runs = [slope(a + np.log(k)) for a, k in mu]
    model = repod.fit(mu, X, T, runs, parameters={"a": (-1, 1), "k": repod.Log}, **QUICK)
    assert model.bounds.tolist() == [[-1, 1], [1, 100]]
    assert miss(model.solve({"k": 3, "a": 0.5}), slope(0.5 + np.log(3))) < 1e-3


def hidden(array, index):
    array = np.ma.array(array, copy=True)
    array[index] = np.ma.masked
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": hidden(SLOPES, (1, 2, 3))}, r"u\[1, 2, 3\] is masked"),
        ({"u": list(hidden(SLOPES, (1, 2, 3)))}, r"u\[1, 2, 3\] is masked"),
        ({"u": [tuple(run) for run in hidden(SLOPES, (1, 2, 3))]}, r"u\[1, 2, 3\] is masked"),
        ({"mu": {"a": hidden(MU, 2)}}, "mu.* is masked"),
        ({"x": list(hidden(X, 4))}, r"x\[4\] is masked"),
        ({"parameters": {"a": repod.Log(0, 1)}}, "must be positive"),
        ({"parameters": {"a": repod.Log(0.3, 1)}}, "snapshot 0 has a=0.25, outside"),
        ({"parameters": {"a": (0, 1)}, "bounds": (0, 2)}, "different ranges"),
        ({"parameters": {"a": "wide"}}, "parameters must hold real numbers"),
        ({"bounds": [repod.Log(0.1, 1)] * 2}, "bounds needs"),
        ({"fields": {"h", "q"}}, "no order"),
        ({"steady": "no"}, "steady is True or False"),
        ({"mu": np.arange(10_001), "u": [None] * 10_001}, "thin"),
    ],
)
def test_data_that_would_be_misread_are_refused(change, message):
    with pytest.raises(repod.InputError, match=message):
        repod.fit(**{"mu": MU, "x": X, "t": T, "u": SLOPES, **change})


def test_a_mask_that_hides_nothing_is_no_obstacle(plain):
    model = repod.fit(MU, X, T, [np.ma.array(run, mask=False) for run in SLOPES], **QUICK)
    found = model.solve(np.ma.array([0.3], mask=False))(np.ma.array(X, mask=False), 0.5)
    assert np.array_equal(found, plain.solve([0.3])(X, 0.5))


def test_packed_variables_are_unpacked(tmp_path):
    with h5py.File(tmp_path / "runs.nc", "w") as file:
        file["mu"], file["x"], file["t"] = MU, X, np.arange(9, dtype="i1")
        file["t"].attrs["scale_factor"] = [0.125]
        file["u"] = np.round((SLOPES - 3) * 1e4).astype("i2")
        file["u"].attrs.update(scale_factor=1e-4, add_offset=3.0, _FillValue=np.int16(-99))
        model = repod.fit(*(file[name] for name in ("mu", "x", "t", "u")), **QUICK)
    assert miss(model.solve([0.32]), slope(0.32)) < 1e-3
    data = read_snapshots([str(tmp_path / "runs.nc")], Choices())
    assert np.array(list(data.u)) == pytest.approx(SLOPES, abs=1e-4)
    assert data.coordinates["t"] == pytest.approx(T)


@pytest.mark.parametrize(
    ("kind", "mark", "attributes"),
    [
        ("i2", -99, {"_FillValue": np.int16(-99), "scale_factor": 0.5}),
        ("f4", 1e20, {"missing_value": 1e20}),
        ("f4", 9.969209968386869e36, {}),
        ("f4", -999, {"valid_min": 0.0}),
        ("f8", 1e9, {"valid_range": [0, 100]}),
        ("i2", 200, {"valid_range": np.int16([0, 100]), "scale_factor": 0.25}),
        ("i2", 500, {"valid_max": np.float32(100), "scale_factor": 0.25}),
    ],
)
def test_a_value_marked_as_missing_is_refused(tmp_path, kind, mark, attributes):
    with h5py.File(tmp_path / "runs.nc", "w") as file:
        file["mu"], file["x"], file["t"] = MU, X, T
        u = file.create_dataset("u", data=SLOPES, dtype=kind, fillvalue=0 if attributes else mark)
        u[3, 7, 8] = mark
        u.attrs.update(attributes)
    data = read_snapshots([str(tmp_path / "runs.nc")], Choices())
    with pytest.raises(repod.InputError, match=r"u\[3, 7, 8\] is masked, or marked as missing"):
        repod.fit(data.mu, u=data.u, **data.coordinates)


def test_a_slight_overshoot_of_the_valid_range_is_data(tmp_path):
    with h5py.File(tmp_path / "runs.nc", "w") as file:
        file["mu"], file["x"], file["t"], file["u"] = MU, X, T, SLOPES
        file["u"].attrs["valid_range"] = [SLOPES.min() + 1e-3, SLOPES.max() - 1e-3]
    runs = list(read_snapshots([str(tmp_path / "runs.nc")], Choices()).u)
    assert not any(map(np.ma.is_masked, runs)) and np.array_equal(runs, SLOPES)


def test_unsigned_bytes_keep_their_upper_half(tmp_path):
    with h5py.File(tmp_path / "runs.nc", "w") as file:
        file["u"] = np.array([100, 200], "u1").view("i1")
        file["u"].attrs.update(_Unsigned=np.bytes_("true"), scale_factor=0.5)
        assert unpack_array("u", file["u"]).tolist() == [50, 100]


@pytest.mark.parametrize(
    "setting", [{"trust": 0.5}, {"map_order": 4}, {"stages": {"empirical_quadrature": print}}]
)
def test_a_setting_without_effect_warns(setting):
    with pytest.warns(repod.AccuracyWarning, match="has no effect"):
        repod.fit(MU, X, T, SLOPES, **setting, **QUICK)


def test_no_limit_on_the_cells_leaves_them_to_the_tolerance():
    model = repod.fit(MU, X, T, FRONTS, tolerance=1e-2, max_cells=None)
    assert miss(model.solve([0.33]), front(0.33)) < 1e-2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.solve(hidden([0.3], 0)), "masked"),
        (lambda m: m.solve(list(hidden([[0.3], [0.4]], 1)), on_failure="mark"), "masked"),
        (lambda m: m.solve({"mu": hidden([0.3, 0.4], 1)}), "masked"),
        (lambda m: m.solve([0.3])(hidden(X, 1), 0.5), "masked"),
        (lambda m: m.solve([0.3])["u"](0.5, [np.ma.masked]), "masked"),
        (lambda m: m.solve([0.3])["u"].max(hidden(X, 1)), "masked"),
        (lambda m: m.solve([0.3])(np.array([0.5j]), 0.5), "complex"),
        (lambda m: m.solve([0.3])(0.5, np.timedelta64(1, "ms")), "timedelta"),
        (lambda m: m.solve([9.0], extrapolate="no"), "True or False"),
        (lambda m: m.solve([0.3], modes=True), "whole number"),
        (lambda m: m.solve([0.3], precision=np.inf), "small positive"),
        (lambda m: m.solve([0.3], method=np.zeros(2)), "method is one of"),
        (lambda m: m.solve([[0.3], [0.4]]).row(0.5), "whole number"),
        (lambda m: m.solve([[0.3], [0.4]]).row(slice(1)), "whole number"),
        (lambda m: m.solve([0.3]).write(None), "text or a Path"),
        (lambda m: m.save(None), "text or a Path"),
        (lambda m: repod.load(3.5), "text or a Path"),
        (lambda m: repod.load("a\0b"), "text or a Path"),
        (lambda m: repod.error(m.solve([0.3]), lambda x, t: hidden(x, 0)), "masked"),
        (lambda m: repod.error(m.solve([0.3]), lambda x, t: "u"), "real numbers"),
    ],
)
def test_a_query_of_the_wrong_kind_is_refused(plain, call, message):
    with pytest.raises(repod.InputError, match=message):
        call(plain)


def test_a_precision_for_a_regression_warns(plain):
    with pytest.warns(repod.AccuracyWarning, match="precision has no effect"):
        plain.solve([0.3], precision=1e-8)
