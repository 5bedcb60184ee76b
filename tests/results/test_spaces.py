"""The contract of `Space`, on every kind and on each domain that it serves.

A space is seen here only through the protocol's names, so nothing above it can lean on its kind.
"""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import qmc

import dolfinx_repod as repod
from dolfinx_repod.results.elements import View
from dolfinx_repod.spaces import kinds
from dolfinx_repod.spaces.protocol import OnSites, Space
from dolfinx_repod.storage import container
from tests.results import made_up
from tests.results.made_up import centres, differences, first_crossing

BATCH, OK = np.array([[0.8, 0.5], [0.1, 0.9], [0.4, 0.2]]), [True, False, True]
X = np.array([0.4, 0.9, 2.1])


class Case(NamedTuple):
    """A made-up solution, its `gauges`, a box `inside` it, and the `error` of its values.

    A mesh integrates by its solver's `rule`, which is that far from the integral of its values.
    """

    make: object
    gauges: list
    inside: list
    error: float = 1e-9
    rule: float = 0.0


RECTANGLE, CUBE = [(-0.4, 4.4), (3.1, 5.1)], [(4, 6.5), (3.1, 5.5), (1.1, 1.4)]
CASES = {
    "triangles": Case(made_up.solution, [X], RECTANGLE),
    "linear": Case(partial(made_up.solution, degree=1), [X], RECTANGLE),
    "steady cubic": Case(partial(made_up.solution, degree=3, axis="y"), [X], RECTANGLE),
    "limited": Case(partial(made_up.limited, axis="y"), [X], RECTANGLE),
    "masked": Case(partial(made_up.solution, land=True), [X], RECTANGLE),
    "ring": Case(made_up.ring, [X + 20], [(5, 9.5), (2.5, 5)]),
    "ring in y": Case(partial(made_up.ring, axis=1, last="y"), [X], [(-1, 4), (5, 7.5)]),
    "line": Case(made_up.line, [], [(-2, 6)]),
    "shape": Case(made_up.shaped, [X], [(0.5, 1.5), (1.5, 2.4)]),
    "grid": Case(made_up.plane, [X, X + 3], [(4, 9), *CUBE[1:]], 1e-5),
    "masked grid": Case(partial(made_up.plane, land=True), [X, X + 3], CUBE, 1e-5),
    "mesh": Case(made_up.on_mesh, [X], RECTANGLE, rule=2e-3),
    "moving mesh": Case(partial(made_up.on_mesh, moving=True), [X], RECTANGLE, rule=2e-3),
    "mesh in time": Case(partial(made_up.on_mesh, in_time=True), [X, X + 3], CUBE, rule=2e-3),
    "cells": Case(partial(made_up.on_mesh, in_cells=True), [X], RECTANGLE, rule=5e-3),
    "curved": Case(made_up.curved, [X], RECTANGLE),
}
every_case = pytest.mark.parametrize("name", CASES)


class Opaque:
    def __init__(self, space):
        for name in {*vars(Space), *Space.__annotations__, *set(vars(OnSites)) & set(dir(space))}:
            if not name.startswith("_"):
                setattr(self, name, getattr(space, name))


hide_kind = cache(Opaque)


def solve(name, mu=BATCH, ok=None):
    solution = CASES[name].make(mu)
    rows = solution._rows
    members = replace(rows.members, space=hide_kind(rows.members.space))
    solution._rows = replace(rows, members=members, ok=rows.ok if ok is None else np.array(ok))
    return solution


def scatter(name, count):
    inside = np.array(CASES[name].inside, dtype=float)
    return np.random.default_rng(0).uniform(*inside.T, (count, len(inside))).T


def read_series(quantity, name, count):
    """Even places (count,) along the last axis, and the values (…, gauges, count) there."""
    gauges = CASES[name].gauges
    along = np.linspace(*quantity._domain.bounds[len(gauges)], count)
    return along, quantity(*(z[:, None] for z in gauges), along, outside="nan")


def test_every_kind_has_a_case():
    keys = {key for case in CASES.values() for key in case.make()._rows.members.space.to_tree()}
    assert keys >= set(kinds.SPACES)


@every_case
def test_a_file_gives_the_space_back(name, tmp_path):
    rows = solve(name)._rows
    space, alpha, a = rows.members.space, rows.members.alpha, rows.members.a
    container.write(tmp_path / "space.h5", space.to_tree())
    again = kinds.read_space(container.read(tmp_path / "space.h5"), rows.problem)
    points = np.random.default_rng(0).random((len(rows.problem.domain.bounds), 50))
    values = [z.hide(z.tabulate(alpha, a, points), points) for z in (space, again)]
    np.testing.assert_array_equal(*values)
    assert again.describe() == space.describe()
    assert again.mode_counts == (alpha.shape[1], a.shape[1])
    assert again.map_gradients.shape[1:] == (len(points), len(points), a.shape[1])


def test_a_space_of_no_kind_or_of_other_axes_is_refused():
    tree, problem = made_up.space(2).to_tree(), made_up.plane()._rows.problem
    with pytest.raises(repod.InputError, match="does not fit the domain's axes"):
        kinds.read_space(tree, problem)
    with pytest.raises(repod.InputError, match="one of the keys mesh, grid"):
        kinds.read_space({}, problem)


@every_case
def test_a_large_batch_has_the_values_of_its_rows(name):
    mu = np.random.default_rng(1).uniform([0.1, 0.2], [0.8, 0.9], (200, 2))
    batch, points = solve(name, mu), scatter(name, 12)
    single = [batch.row(row)(*points) for row in (3, 170)]
    assert np.abs(batch(*points)[[3, 170]] - single).max() < max(CASES[name].error, 1e-8)


@every_case
def test_a_batch_is_its_rows_and_failures_are_nan(name):
    batch, (_, gauges, inside, error, _) = solve(name, ok=OK), CASES[name]
    level = solve(name, BATCH[0])["energy"](*gauges, np.mean(inside[-1]))
    outputs = [
        lambda q: q(*scatter(name, 2)),
        lambda q: q.max(*(z[None] for z in gauges)),
        lambda q: q.min(*gauges),
        lambda q: q.peak_time(*gauges),
        lambda q: q.arrival(*gauges, level=level),
        lambda q: q.integral(*(z[0] for z in gauges)),
        lambda q: q.integral(*inside),
        lambda q: q.jacobian(*scatter(name, 3)),
    ]
    for output in outputs:
        together = output(batch["energy"])
        assert np.isnan(together[1]).all() and np.isfinite(together[0]).all()
        for row in (0, 2):
            alone = output(batch.row(row)["energy"])
            np.testing.assert_allclose(together[row], alone, rtol=1e-8 if error < 1e-6 else 3e-4)


@every_case
def test_the_nodes_are_moved_linearly_and_carry_the_modes(name):
    solution = solve(name, BATCH[0])
    members = solution._rows.members
    step = 1e-4 if CASES[name].rule else 1  # flows and clocks are linear only to first order
    still, moved, twice = members.space.move_nodes(step * np.arange(3)[:, None] * members.a)
    assert np.allclose(twice - moved, moved - still) and np.abs(moved - still).max() > 1e-3 * step
    free = members.space.limit(None, None)
    modes = free.tabulate_nodes(np.eye(free.mode_counts[0]))
    solution._rows = replace(solution._rows, members=replace(members, space=free))
    vector = solution.vector
    known = ~np.isnan(vector)
    assert np.allclose(np.tensordot(members.alpha[0], modes, 1)[known], vector[known], atol=1e-5)
    assert solution.nodes.shape[:-1] == vector.shape[:-1] == moved.shape[:-1]
    assert known.all() == ("masked" not in name)


@every_case
def test_elements_have_the_values_at_their_points(name):
    solution = solve(name, BATCH[0])
    domain = solution._rows.problem.domain
    times = [] if domain.steady else [[np.mean(CASES[name].inside[-1])]]
    for time in times + [[]] * (not domain.has_frames):
        view = View(solution._rows, ("q", "energy"), *time)
        local = np.array([[0.3, 0.4]])[:, : len(domain.axes) - len(time)]
        points, values = view.evaluate(local)
        for quantity, shown in zip(("q", "energy"), values):
            expected = solution[quantity](*np.moveaxis(points, -1, 0), *time)
            if name == "cells":  # they are shown level
                shown, expected = values[0], solution["q"].on_mesh()[solution.mesh.owners, None]
            # In a shape the cells are cubic interpolants.
            np.testing.assert_allclose(shown, expected, rtol=1e-5, atol=CASES[name].error)


@every_case
def test_the_jacobian_matches_differences_at_fixed_physical_points(name):
    points, batch = scatter(name, 100), solve(name, [[0.7, 0.6], BATCH[0]])
    step = batch._rows.members.space.difference_step
    expected = differences(lambda mu: solve(name, mu)["energy"](*points), BATCH[0], step)
    limits = {"atol": 1e-6} if CASES[name].error < 1e-6 else {"rtol": 5e-3, "atol": 5e-3}
    assert np.allclose(batch["energy"].jacobian(*points)[1], expected, **limits)


@every_case
def test_the_peak_is_at_its_time(name):
    batch, place = solve(name, BATCH[:2]), CASES[name].gauges
    times, peaks = batch["q"].peak_time(*place), batch["q"].max(*place)
    start, end = batch._rows.problem.domain.bounds[len(place)]
    for row in range(2):
        # The peak may be on one side of a jump between cells.
        near = np.clip(times[row] + np.linspace(-1e-4, 1e-4, 21)[:, None], start, end)
        values = batch.row(row)["q"](*place, near, outside="nan")
        assert np.allclose(np.nanmax(values, axis=0), peaks[row], atol=1e-3)
    assert (np.nanmax(read_series(batch["q"], name, 300)[1], axis=-1) < peaks + 1e-4).all()


@every_case
def test_gauges_match_dense_series(name):
    q, gauges = solve(name, BATCH[0])["energy"], CASES[name].gauges
    along, series = read_series(q, name, 20_000 if CASES[name].error < 1e-6 else 2000)
    low, high = np.nanmin(series, axis=-1), np.nanmax(series, axis=-1)
    for gap in (q.max(*gauges) - high, low - q.min(*gauges)):
        assert (gap > -1e-5 * (high - low)).all() and (gap < 2e-3 * (high - low)).all()
    for share in (-0.1, 0.2, 0.5, 0.8, 1.1):
        levels = low + share * (high - low)
        pairs = zip(np.atleast_2d(series), np.ravel(levels))
        expected = [first_crossing(along[z == z], z[z == z], level) for z, level in pairs]
        arrivals = np.ravel(q.arrival(*gauges, level=levels))
        np.testing.assert_allclose(arrivals, expected, rtol=0, atol=1.1 * (along[1] - along[0]))


@every_case
def test_each_row_gets_its_own_level(name):
    batch, place = solve(name), CASES[name].gauges
    q = batch["q"]
    levels = (q.max(*place) + q.min(*place)) / 2
    for level in (levels, levels.reshape(3, -1)[:, 0]):
        arrivals = q.arrival(*place, level=level, per_row=True)
        expected = [batch.row(k)["q"].arrival(*place, level=level[k]) for k in range(3)]
        assert arrivals.shape == levels.shape and np.isfinite(arrivals).any()
        np.testing.assert_allclose(arrivals, expected, atol=1e-4)
    levels[1] = np.nan
    arrivals = solve(name, ok=OK)["q"].arrival(*place, level=levels, per_row=True)
    assert np.isfinite(arrivals).reshape(3, -1).all(axis=1).tolist() == OK


@every_case
def test_the_domains_extremes_bound_its_values_closely(name):
    solution = solve(name, BATCH[0])
    q, bounds = solution["q"], solution._rows.problem.domain.bounds[: len(CASES[name].inside)]
    points = np.random.default_rng(0).uniform(*bounds.T, (3000, len(bounds))).T
    # The made-up line varies along its idle axis, so its nodes are no guide.
    nodal = q.on_mesh() if CASES[name].rule else solution.vector[..., 1]
    values = np.r_[q(*points, outside="nan"), nodal.ravel() if len(bounds) > 1 else []]
    low, high, slack = np.nanmin(values), np.nanmax(values), 1e-4
    for gap in (q.max() - high, low - q.min()):
        assert -slack * (high - low) < gap < 0.05 * (high - low)


@every_case
def test_integrals_match_sampling_and_add_up(name):
    q, (*others, last) = solve(name, BATCH[0])["energy"], CASES[name].inside
    rule = CASES[name].rule
    middles = [np.mean(span) for span in others]
    series = q(*middles, centres(*last, 10_000))
    assert q.integral(*middles, last) == pytest.approx(
        np.ptp(last) * series.mean(), rel=3e-5 + rule
    )
    inside = np.array([*others, last], dtype=float)
    shares = qmc.Sobol(len(inside), seed=0).random(2**14)
    whole, size = q.integral(*inside), np.ptp(inside, axis=1).prod()
    assert whole == pytest.approx(size * q(*qmc.scale(shares, *inside.T).T).mean(), rel=1e-3 + rule)
    (low, high), cut = inside[0], inside[0] @ [0.3, 0.7]
    parts = [q.integral(span, *inside[1:]) for span in ((low, cut), (cut, high))]
    assert sum(parts) == pytest.approx(whole, rel=1e-4)
    assert q.integral((cut, cut), *inside[1:]) == 0


@pytest.mark.parametrize("name", ["masked", "masked grid"])
def test_cells_without_data_are_nan_and_add_nothing(name):
    """The land is where x < -0.5 and the second coordinate is under 3."""
    h, x, time = solve(name, BATCH[0])["h"], np.array([-1.0, 0.0]), [1.2] * ("grid" in name)
    for values in (
        h(x, 2.5, *time),
        h.jacobian(x, 2.5, *time)[:, 0],
        np.array([h.integral(z, (2.2, 2.8), *time) for z in x]),
        np.array([h.integral((z - 0.4, z), (2.2, 2.8), *time) for z in x]),
    ):
        assert np.isnan(values).tolist() == [True, False]
    full = solve("grid" if time else "triangles", BATCH[0])["h"]
    lost = full.integral((-3, 2), (2, 4), *time) - h.integral((-3, 2), (2, 4), *time)
    assert lost == pytest.approx(full.integral((-3, -0.5), (2, 3), *time), rel=1e-2)


@every_case
def test_a_solution_is_written_for_paraview(name, tmp_path):
    solution = solve(name, BATCH[0])
    time = {"t": 1.2} if solution._rows.problem.domain.has_frames else {}
    solution.write(tmp_path / "u.vtu", **time)
    read = pytest.importorskip("meshio").read(tmp_path / "u.vtu")
    values = np.concatenate(read.cell_data["q"]) if name == "cells" else read.point_data["q"]
    low, high = solution["q"].min(), solution["q"].max()
    assert low - 1e-4 < np.nanmin(values) < np.nanmax(values) < high + 1e-4
