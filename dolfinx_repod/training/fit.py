"""A registered model from another solver's snapshots, with no law.

It is Algorithm 2 of Taddei and Zhang (2020), with the solution's coefficients regressed as the
map's are in (26). The error estimate is ours: leave-one-out cross-validation of both regressions.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from importlib import import_module

from ..arguments import check_switch
from ..domain.films import forbid_negatives, parse_positive
from ..domain.problem import Problem
from ..errors import AccuracyWarning, InputError
from ..online.model import Model
from ..online.summary import collect_versions
from ..online.validation import Validation
from ..options import refuse_unknown
from ..parallel import ALONE, Workers
from ..reduction.options import ReductionOptions
from ..sources.data.dataset import StatedRuns, gather, read_problem
from ..sources.data.derived import add_derived
from ..sources.data.meshes import gather_on_mesh, read_mesh_problem
from .answers import Output
from .data import meshes
from .data.grids import UNUSED, DataOnGrids
from .data.triangles import DataOnTriangles
from .driver import build_model

_NOT_FOR_FIT = "mesh cells projection test_functions quadrature quadrature_tolerance joint".split()
SETTINGS = [
    name for name in ReductionOptions.from_keywords({}).keywords() if name not in _NOT_FOR_FIT
]
_MAX_CELLS = 8000
"""The default limit of the mesh. More cells keep fronts sharper, in a larger and slower model."""
_LAW_STAGES = ("empirical_test_space", "empirical_quadrature")
_OF_THE_MAP = (
    "sensor sensor_style sensor_width templates most_templates map_order map_penalty "
    "map_tolerance least_r_squared"
).split()


def _find_unused(
    options: ReductionOptions, given: Mapping[str, object], idle: Mapping[str, str]
) -> list[str]:
    """A warning for each `given` setting that has no effect. The `idle` ones have a cause."""
    causes = dict.fromkeys(("trust", *_LAW_STAGES), "in fit, which has no law to project on")
    if not options.map.registration:
        causes.update(dict.fromkeys((*_OF_THE_MAP, "register"), "with registration=False"))
    causes.update(idle)
    used = [name for name, value in {**given, **options.stages}.items() if value is not None]
    return [f"{name} has no effect {causes[name]}" for name in used if name in causes]


def _open_team(comm: object) -> AbstractContextManager[Workers]:
    if comm is None:
        return nullcontext(ALONE)
    if not hasattr(comm, "Dup"):
        raise InputError(f"comm must be a communicator of mpi4py, not {comm!r:.60}")
    return import_module(".cluster.team", __package__).Team(comm)  # only here, since it starts MPI


def fit(
    mu: object,
    x: object = None,
    t: object = None,
    u: object = None,
    *,
    y: object = None,
    mesh: object = None,
    in_cells: bool | None = None,
    derived: Mapping[str, Callable[..., object]] | None = None,
    outputs: Mapping[str, Output] | None = None,
    comm: object = None,
    parameters: Sequence[str] | Mapping[str, object] | None = None,
    fields: Sequence[str] | None = None,
    domain: object = None,
    bounds: object = None,
    positive: str | Sequence[str] = (),
    steady: bool = False,
    periodic: bool | str | Sequence[str] = False,
    **settings: object,
) -> Model:
    """Fit a model to snapshots. Its error estimate is cross-validated, so relative to the data.

    An `AccuracyWarning` says if that error is over a given tolerance, or over half of the data's
    variation, and names a snapshot that fits none of the others.

    Args:
        mu: the parameters (n, P), or a dict of columns by name. Or write `fit(dataset)` for xarray,
            whose axes are found by name; `x`, `y`, `t`, `parameters` and `fields` then name its
            variables where that is needed.
        x, y, t: rising coordinates, evenly spaced or not, or a list of them with one for each run.
            Steady data have no `t`, and data in one dimension no `y`.
        u: (n, nx, ny, nt, fields) without the axes that are not given, or a list of the runs. One
            field needs no last axis. Cells may be masked, or NaN, if they are so in every run,
            and the model answers NaN there. Or write `fit(mu, functions)`, with a dolfinx Function
            or a list of them for each run, on any mesh; a rectangle is (x, t) unless `steady`. With
            `t`, a run is a list of its frames. A `mesh` then only names the sides.
        mesh: a `Mesh`, or a list with one for each run, in place of `x` and `y`. Then `u` is
            (n, points or cells, [nt], fields), or any sequence of runs, which are read one at a
            time. `in_cells` decides if there are as many points as cells. Or write
            `fit(mu, paths)`, with a solver's files for each run; `fields` then picks their arrays.
        derived: by name, `quantity(u, *coordinates, mu)` in NumPy's arithmetic. It may leave out
            its last arguments, and is stored as a formula.
        outputs: as for `train`. Their errors are those at each run that is left out.
        comm: an MPI communicator whose ranks share the runs on a mesh. By default MPI is not used.
        parameters, fields: their names; by default mu0, mu1, … and u0, u1, …, or mu and u alone.
            `parameters` may be a dict that gives each name its `bounds`.
        domain: a pair (low, high) for each axis. By default the points are taken as the centres of
            cells, unless the first and last of them are rounder numbers than those cells' faces.
        bounds: each parameter's range, a pair or a `Log`; by default that of the data. A wider
            range allows queries there, and changes no answer among the data.
        positive: fields that cannot be negative, though some run has them so by a little. One that
            no run has below zero is never negative anyway.
        steady: says that the second axis of Functions on a rectangle is y; of files, takes each
            run's last frame.
        periodic: True if the ends of every axis in space are joined, or the names of some.
        settings: those of `train` for the map and the modes, `degree`, `max_cells`, and the
            `tolerance`, which may be a dict. By default mesh and modes aim for about what the
            data's grid loses, and for a twentieth of each field's departure from the mean run.
    """
    refuse_unknown(settings, SETTINGS, "fit has no setting")
    chosen = ReductionOptions.from_keywords(
        {"max_cells": _MAX_CELLS, "outputs": outputs, **settings}
    )
    check_switch("steady", steady)
    coordinates = {axis: line for axis, line in zip("xyt", (x, y, t)) if line is not None}
    given = StatedRuns(mu, coordinates, u, parameters, fields, domain)
    check_switch("in_cells", in_cells)

    def complete(problem: Problem, unused: Sequence[str], reason: str) -> Problem:
        problem = add_derived(problem, derived)
        problem = forbid_negatives(problem, parse_positive(positive, problem))
        problem.sensor_formulas(chosen.map.sensor)  # refuses an unknown name at once
        for note in _find_unused(chosen, settings, dict.fromkeys(unused, reason)):
            warnings.warn(note, AccuracyWarning, stacklevel=3)
        return problem

    with _open_team(comm) as workers:
        if (on_mesh := gather_on_mesh(given, mesh, in_cells, steady, periodic)) is not None:
            problem, samples, own = read_mesh_problem(on_mesh, bounds, positive)
            problem = complete(problem, meshes.UNUSED, "on a mesh")
            model = build_model(meshes.DataOnMeshes(problem, samples, own, chosen, workers))
        else:
            problem, samples, runs = read_problem(gather(given, steady), bounds, periodic)
            kind, unused = (DataOnGrids, UNUSED) if len(runs.axes) == 3 else (DataOnTriangles, [])
            problem = complete(problem, unused, "in x, y and t, where the modes lie on a grid")
            model = build_model(kind.read(problem, samples, runs, chosen))
    for note in Validation(**model.record["validation"]).list_warnings():
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    used = {name: value for name, value in chosen.record().items() if name in SETTINGS}
    record = {**model.record, "settings": used, "versions": collect_versions()}
    return Model(replace(model, record=record))
