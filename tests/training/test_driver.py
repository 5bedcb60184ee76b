"""The driver's decisions, on a source whose errors are written down; and a map from outside."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.domain.pixels import cell_centres
from dolfinx_repod.errors import NumericalError
from dolfinx_repod.online.model import Model
from dolfinx_repod.reduction.options import ReductionOptions
from dolfinx_repod.reduction.registration.alignment import Aligner
from dolfinx_repod.reduction.registration.mapping import FittedMap, fit_map
from dolfinx_repod.sources.data.dataset import StatedRuns, gather, read_problem
from dolfinx_repod.training.data.triangles import DataOnTriangles
from dolfinx_repod.training.driver import build_model
from dolfinx_repod.training.source import Errors, OutOfTime, Reduction, Source
from dolfinx_repod.training.tolerance import Tolerance
from tests.maps.test_maps import Waves

X, T, SPEEDS = cell_centres(80), np.linspace(0, 1, 21), np.linspace(0.3, 0.5, 5)
TOLERANCE = 0.01


def front(speed):
    return 1.5 - np.tanh((X[:, None] - 0.25 - speed * T) / 0.04) / 2


@pytest.fixture(scope="module")
def model():
    runs = [front(speed) for speed in SPEEDS]
    return repod.fit(SPEEDS, X, T, runs, registration=False, max_cells=50)._surrogate


class Fake(Source, Reduction):
    """The space uses the share `floor` of the tolerance, and n runs add `scale` / n² to that.

    `calls` lists what the driver did. Time runs out at the call whose number is the `deadline`.
    """

    truth, is_judged, limit = "relative to a formula", True, ""

    def __init__(self, model, floor, scale, most=99, finest=0.0, deadline=None):
        self.model, self.floor, self.scale, self.most = model, floor, scale, most
        self.finest, self.deadline, self.calls, self.runs = finest, deadline, [], 0
        self.tolerance = Tolerance.of_data(model.problem, TOLERANCE)

    def note(self, call):
        if len(self.calls) == self.deadline:
            self.deadline = None
            raise OutOfTime
        self.calls.append(call)

    def register(self):
        self.note("register")
        return FittedMap.identity(1)

    def discretise(self, maps):
        self.note("discretise")
        return self

    def draft(self, maps):
        self.note("draft")
        return self

    def stop(self):
        return "time is out"

    def choose_samples(self):
        self.runs = 0
        return np.zeros((2, 1))

    def pull_back(self, mu):
        self.note(len(mu))
        self.runs += len(mu)

    def compress(self, tighter):
        return self.model

    def calibrate(self, model):
        floor, part = (
            np.full((3, 2), TOLERANCE * e) for e in (self.floor, self.scale / self.runs**2)
        )
        return Errors(SPEEDS[:3, None], floor + part, floor, part)

    def suggest(self, model, errors):
        return np.zeros((self.runs, 1)) if self.runs < self.most else "there are no more runs"

    def hyperreduce(self, model, errors):
        self.note("finish")
        return model

    def refine(self, errors, used):
        self.note("refine")
        self.floor /= 2
        self.limit = "no space is finer" if self.floor <= self.finest else ""
        return self


def train(source):
    return build_model(source).record["validation"], source.calls[2:]


def test_runs_are_added_until_there_is_a_margin(model):
    check, calls = train(Fake(model, floor=0.5, scale=16))
    assert calls == [2, 2, 4, "finish"] and check["limit"] == "" and check["target"] == TOLERANCE
    parts = [check[name]["mean"] / TOLERANCE for name in ("error", "discretisation", "reduction")]
    assert parts == pytest.approx([0.75, 0.5, 0.25])


@pytest.mark.parametrize(("projected", "wanted"), [(0.7, [2, "finish"]), (3, [2, "finish", 2, 4])])
def test_a_promising_projection_is_tried_once_before_more_runs(model, projected, wanted):
    source = Fake(model, floor=0.5, scale=16)
    calibrate = source.calibrate
    source.calibrate = lambda model: calibrate(model)._replace(promise=0.6)
    source.validate = lambda model, errors, attempt: errors._replace(
        whole=errors.whole if attempt else np.full((3, 2), TOLERANCE * projected)
    )
    check, calls = train(source)
    assert calls[:4] == wanted and not check["limit"]


def test_the_space_is_refined_once_runs_cannot_help(model):
    check, calls = train(Fake(model, floor=2.4, scale=0.4))
    assert calls == [2, "refine", 2, "refine", 2, "finish"] and not check["limit"]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (dict(floor=0.1, scale=48, most=4), "3.10e-02 in u, .*reduction's, and there are no more"),
        (dict(floor=4, scale=0.4, finest=2), "2.10e-02 in u, .*discretisation's, and no space is"),
    ],
)
def test_a_miss_names_its_part_and_its_cause(model, source, cause):
    assert re.search(cause, train(Fake(model, **source))[0]["limit"])


def test_runs_that_do_not_help_are_given_up(model):
    source = Fake(model, floor=0.1, scale=48)
    source.runs = 2
    errors = source.calibrate(model)
    source.calibrate = lambda model: errors
    check, calls = train(source)
    assert calls == [2, 2, 4, "finish"] and "more samples did not lower it" in check["limit"]


@pytest.mark.parametrize("deadline", range(5))
def test_time_that_runs_out_leaves_the_best_model_or_a_draft(model, deadline):
    source = Fake(model, floor=3, scale=32, most=8, deadline=deadline)
    assert train(source)[0]["limit"].endswith("time is out")
    assert ("draft" in source.calls) == (deadline < 3) and source.calls[-1] == "finish"


def test_a_full_model_that_falls_short_gives_way_to_the_next(model):
    source = Fake(model, floor=4, scale=0.4, finest=2)
    source.has_fallback = True

    def fall_back(failure):
        source.calls.append(str(failure))
        source.floor, source.has_fallback = 0.5, False

    source.fall_back = fall_back
    check, calls = train(source)
    assert calls[3:5] == ["it falls short of the tolerance", "discretise"] and not check["limit"]


def test_a_failure_with_no_other_full_model_is_raised(model):
    def diverge(mu):
        raise NumericalError("diverged")

    source = Fake(model, floor=0.5, scale=1)
    source.pull_back = diverge
    with pytest.raises(NumericalError, match="diverged"):
        build_model(source)


def test_an_aim_that_nobody_asked_for_gets_no_verdict(model):
    source = Fake(model, floor=4, scale=0.4, finest=2)
    source.is_judged = False
    assert not {"limit", "target"} & train(source)[0].keys()


class InWaves(DataOnTriangles):
    """Data that are registered with a kind of map that the package does not know."""

    def register(self):
        images, shape = np.array([frames.image(32) for frames in self.data.frames]), (3, 3)
        aligner = Aligner(images[2, None], Waves(), shape, 1e-6, 0.3)
        moves = np.array([aligner(image, np.zeros((2, *shape)))[0] for image in images])
        return fit_map(self.data.unit, moves, self.options.map, self.allowed.map, Waves())


def test_a_kind_of_map_from_outside_trains_a_model():
    given = gather(StatedRuns(SPEEDS, {"x": X, "t": T}, [*map(front, SPEEDS)], None, None, None))
    options = ReductionOptions.from_keywords(dict(max_cells=600, modes=1))
    plain = replace(options, map=replace(options.map, registration=False))
    errors = []
    for kind, chosen in ((InWaves, options), (DataOnTriangles, plain)):
        trained = Model(build_model(kind.read(*read_problem(given, None, False), chosen)))
        errors.append(np.abs(trained.solve([0.48])(X[:, None], T)[..., 0] - front(0.48)).mean())
    assert errors[0] < errors[1] / 5


def test_a_source_that_finds_no_new_parameter_is_not_asked_for_ever(model):
    source = Fake(model, floor=0.5, scale=16, finest=0.5, deadline=50)
    source.suggest = lambda model, errors: np.zeros((0, 1))
    check, calls = train(source)
    assert "draft" not in calls and len(calls) < 12 and "more samples did not" in check["limit"]
