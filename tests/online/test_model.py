"""Queries, their refusals, and the model's file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.storage import container
from tests.models import burgers_model, burgers_path
from tests.storage.stored import load_unlimited
from tests.storage.test_container import damage_in_place

KEPT = Path(__file__).parent / "format_1"
X, T = np.random.default_rng(0).random((2, 12)) * [[1.0], [0.8]]


@pytest.mark.parametrize("method", ["projection", "regression"])
def test_a_batch_equals_its_single_queries(method):
    model = burgers_model()
    mu = np.random.default_rng(1).uniform(*model.bounds.T, (700, 2))
    batch = model.solve({"position": mu[:, 1], "height": mu[:, 0]}, method=method)
    values = batch(X, T)
    assert values.shape == (700, 12, 1)
    for row in (0, 333, 699):
        one = model.solve(mu[row], method=method)
        assert np.allclose(one(X, T), values[row], atol=1e-6)
        assert one.error_estimate == pytest.approx(batch.error_estimate[row], rel=1e-4)


def test_the_vector_is_the_solution_at_the_nodes():
    solution = burgers_model().solve([1.27, 0.26])
    # The mean of a quadratic's midpoint values and its vertex values gives its central value.
    weights = np.array([-1, 4, 4, -1, 4, -1]) / 9
    above = solution.vector.min(axis=(1, 2)) > 0  # elsewhere the floor cuts the quadratic
    x, t = (weights @ solution.nodes[above]).T
    assert above.mean() > 0.9
    assert np.allclose(solution(x, t), weights @ solution.vector[above], atol=1e-7)


@pytest.mark.parametrize(
    ("mu", "options", "words"),
    [
        ([1.4, 0.3], {}, "height=1.4 is outside"),
        ([np.nan, 0.3], {"extrapolate": True}, "height=nan is not finite"),
        ([1.1, 0.3, 0.3], {}, r"write a batch as an \(n, 2\)"),
        (np.zeros((0, 2)), {}, "empty"),
        ({"height": 1.1, "place": 0.3}, {}, "'position' is missing, 'place' is unknown"),
        ([[1.1, 0.3], [1.1, 0.2]], {}, r"1 of 2 rows failed \(1,"),
        ([1.1, 0.3], {"modes": 0}, "modes must be"),
        ([1.1, 0.3], {"method": "guess"}, "not 'guess'"),
        ([1.1, 0.3], {"method": "joint"}, "joint=True"),
    ],
)
def test_bad_queries_are_refused(mu, options, words):
    with pytest.raises(repod.InputError, match=words):
        burgers_model().solve(mu, **options)


def test_a_point_outside_is_refused_and_the_boundary_is_inside():
    solution = burgers_model().solve([1.1, 0.3])
    assert solution([0, 0, 1], [0, 0.8, 0])[:, 0] == pytest.approx([2.2, 2.2, 0], abs=0.03)
    with pytest.raises(repod.InputError, match="t=0.81 is outside"):
        solution(0.5, 0.81)


def test_a_folded_map_is_named_or_marked():
    source = burgers_model()._surrogate
    exaggerated = source.map_fit.transform(30 * np.eye(len(source.space.map_modes)))
    model, mu = repod.Model(replace(source, map_fit=exaggerated)), [[1.15, 0.3], [1.3, 0.35]]
    with pytest.raises(repod.NumericalError, match="folds for height=1.3"):
        model.solve(mu, method="regression")
    marked = model.solve(mu, method="regression", on_failure="mark")
    assert marked.ok.tolist() == [True, False]
    assert np.isnan(marked(X, T)).all(axis=(1, 2)).tolist() == [False, True]


def test_a_solve_that_does_not_converge_is_named():
    source = burgers_model()._surrogate
    broken = replace(
        source.projection, tikhonov_weights=np.nan * source.projection.tikhonov_weights
    )
    with pytest.raises(repod.NumericalError, match="did not converge for height=1.1"):
        repod.Model(replace(source, projection=broken)).solve([1.1, 0.3], method="projection")


@pytest.mark.parametrize(
    "name, quantity, methods",
    [
        ("burgers", "u", ["projection", "regression"]),
        ("channel", "level", ["projection", "regression", "joint"]),
        ("fitted", "u", ["regression"]),
    ],
)
def test_format_1_gives_its_recorded_answers(name, quantity, methods):
    model, answers = repod.load(KEPT / f"{name}.h5"), np.load(KEPT / f"{name}.npz")
    for method in methods:
        raw = load_unlimited(KEPT / f"{name}.h5").solve(answers["mu"], method=method)
        assert np.allclose(raw[quantity](answers["x"], answers["t"]), answers[method], atol=1e-8)
        solution = model.solve(answers["mu"], method=method)
        change = np.abs(solution[quantity](answers["x"], answers["t"]) - answers[method]).mean()
        assert change < solution.error_estimate.mean() / 2 * np.abs(answers[method]).mean()
        assert np.allclose(solution.error_estimate, answers[f"{method}_estimate"], rtol=1e-6)


def test_a_thousand_damaged_files_never_give_a_wrong_answer(tmp_path):
    path = tmp_path / "m.h5"
    path.write_bytes((KEPT / "burgers.h5").read_bytes())
    for _ in damage_in_place(path, 512):
        with pytest.raises(repod.InputError, match="m.h5"):
            repod.load(path)


@pytest.mark.parametrize(
    ("place", "change"),
    [
        ("space/mesh/cells", lambda cells: cells + 10**6),
        ("space/modes", lambda modes: modes[1:]),
        ("space/modes", lambda modes: np.nan * modes),
        ("state_fit/weights", lambda weights: weights[:, 1:]),
        ("projection/residual/diffusion/source", lambda source: source - 10**6),
        ("terms/flux/operations", lambda text: text.replace("mul", "system")),
        ("terms/flux/operands", lambda operands: operands + 5),
        ("watched", lambda fold_gradients: fold_gradients[:0]),
        ("record", lambda record: "[]"),
    ],
)
def test_a_file_with_a_true_digest_and_false_contents_is_refused(tmp_path, place, change):
    group = tree = container.read(burgers_path())
    *parents, name = place.split("/")
    for parent in parents:
        group = group[parent]
    group[name] = change(group[name])
    container.write(tmp_path / "m.h5", tree)
    with pytest.raises(repod.InputError, match="not a valid model file"):
        repod.load(tmp_path / "m.h5")
