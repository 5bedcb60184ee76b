"""Trainings under a real mpirun, which are killed, resumed, interrupted and made to fail."""

import json
import os
import signal
import sys
import time

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.training.cluster.store import Store
from tests.launch import run, start

REPOD = [sys.executable, "-m", "dolfinx_repod"]
TRAIN = [*REPOD, "train", "case.py", "--tolerance", "5e-2", "--degree", "1", "--samples", "4"]
POINTS = np.linspace(0, 1, 23)[:, None], np.linspace(0, 0.8, 17)

# Burgers' law, which notes each piece that is stored, and can die among its snapshots.
CASE = """
import os, signal
from dolfinx_repod.cases.burgers import law
from dolfinx_repod.training.cluster.store import Store

put = Store.put

def noted(store, name, tree):
    put(store, name, tree)
    with open(os.environ["LOG"], "a+") as log:
        log.write(name + "\\n")
        log.seek(0)
        since_remeshing = log.read().partition("mesh-")[2].count("snapshot-")
    if "DIE" in os.environ and since_remeshing >= 3:
        os.kill(os.getpid(), signal.SIGKILL)

Store.put = noted
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("long-runs")
    (path / "case.py").write_text(CASE)
    return path


def place(folder, log, **more):
    return {"cwd": folder, "env": {"XDG_CACHE_HOME": folder / "cache", "LOG": log, **more}}


@pytest.fixture(scope="module")
def unbroken(folder):
    """A training on three ranks that all find the form cache empty."""
    options = place(folder, "unbroken.log")
    return run([*TRAIN, "-o", "unbroken.h5"], 3, timeout=150, check=True, **options)


def test_three_ranks_share_an_empty_form_cache_and_one_reports(folder, unbroken):
    model = repod.load(folder / "unbroken.h5")
    assert model.info["cost"]["ranks"] == 3
    assert unbroken.stdout == f"{model}\n"
    assert list((folder / "cache").rglob("forms_*"))
    assert not (folder / "unbroken.h5.snapshots").exists()


def test_a_killed_training_resumes_on_more_ranks(folder, unbroken):
    command, store = [*TRAIN, "-o", "resumed.h5"], folder / "resumed.h5.snapshots"
    # This run makes the mesh, and other variables would show if they shifted Gmsh's heap.
    other = {f"PADDING_{k}": "x" * 40 * k for k in range(20)}
    other["PATH"] = os.pathsep.join([os.environ["PATH"], "x" * 150])
    killed = run(command, 2, timeout=120, **place(folder, "killed.log", DIE=1, **other))
    assert killed.returncode and not (folder / "resumed.h5").exists()
    stored = {path.stem for path in store.glob("[a-z]*.h5")}
    assert {name.split("-")[0] for name in stored} == {"snapshot", "map", "mesh"}

    (store / "notes.txt").write_text("mine")
    run(command, 3, timeout=120, check=True, **place(folder, "resumed.log"))
    later, whole = (
        set((folder / f"{name}.log").read_text().split()) for name in ("resumed", "unbroken")
    )
    assert later and not later & stored
    assert len(later) + len(stored) == len(whole)  # nothing was solved again under a new name
    assert [path.name for path in store.iterdir()] == ["notes.txt"]
    answers = [
        repod.load(folder / name).solve([1.2, 0.27])(*POINTS)
        for name in ("resumed.h5", "unbroken.h5")
    ]
    np.testing.assert_allclose(*answers, rtol=0, atol=1e-8)


def test_the_model_answers_without_fenicsx_mpi_or_matplotlib(folder, unbroken):
    script = (
        "import sys\n"
        "for name in 'dolfinx ufl basix mpi4py petsc4py matplotlib'.split():\n"
        "    sys.modules[name] = None\n"
        "import dolfinx_repod as repod\n"
        "solution = repod.load('unbroken.h5').solve([1.2, 0.27])\n"
        "print(solution(0.6, 0.4)[0], solution.error_estimate)"
    )
    answer = run([sys.executable, "-c", script], cwd=folder, timeout=60, check=True).stdout
    solution = repod.load(folder / "unbroken.h5").solve([1.2, 0.27])
    expected = [solution(0.6, 0.4)[0], solution.error_estimate]
    assert [float(word) for word in answer.split()] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_signal_ends_the_training_and_keeps_its_snapshots(folder, unbroken, ranks, number):
    output, log = (folder / f"stopped-{ranks}-{number}.{kind}" for kind in ("h5", "log"))
    with start([*TRAIN, "--quiet", "-o", output], ranks, **place(folder, log)) as process:
        deadline = time.monotonic() + 60
        while not (log.exists() and "snapshot-" in log.read_text()):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)
        process.send_signal(number)
        stderr = process.communicate(timeout=20)[1]
    assert process.returncode and not output.exists()
    assert len(stderr.splitlines()) <= 1, stderr
    assert ranks or (process.returncode, stderr) == (130, "repod: interrupted\n")
    assert list(folder.glob(f"{output.name}.snapshots/snapshot-*"))


# Everything that needs three ranks and leaves them alive; then an error that cannot.
THREE_RANKS = """
import json, time
from mpi4py import MPI
from petsc4py import PETSc  # starting it is collective, so it cannot wait for a task
import numpy as np
import dolfinx_repod as repod
from dolfinx_repod.cases.burgers import law
from dolfinx_repod.cli.main import main
from dolfinx_repod.training.cluster import team as module

world, found = MPI.COMM_WORLD, {}
points = np.linspace(0, 1, 23)[:, None], np.linspace(0, 0.8, 17)
small = dict(cells=72, degree=1, progress=False)

def raised(action):
    try:
        action()
    except Exception as error:
        return repr(error)

def slow_on_first(item):
    time.sleep(1.0 if world.rank == 0 else 0.02)
    return world.rank

def fail_on_second(item=None):
    time.sleep(0.05)
    if world.rank == 1:
        raise KeyError("only here")

def fail_at_the_end():
    with module.Team():
        fail_on_second()

with module.Team() as team:
    found["workers"] = team.map(slow_on_first, range(12))
    found["in map"] = raised(lambda: team.map(fail_on_second, range(100)))
    found["afterwards"] = team.map(abs, [-1, -2])
with module.Team(group=3) as team:
    found["in group"] = raised(lambda: team.map(fail_on_second, range(3), grouped=True))
found["at the end"] = raised(fail_at_the_end)

def solved(**options):
    return repod.solve(law, [1.2, 0.27], **small, **options)(*points).tolist()

def trained(**options):
    return repod.train(law, samples=2, **small, **options).solve([1.2, 0.27])(*points).tolist()

with module.Team() as team:
    alone = team.map(lambda work: work(comm=MPI.COMM_SELF), [solved, trained])
found["solved by one"], found["trained by one"] = alone
found["solved by three"], found["trained by three"] = solved(ranks_per_solve=3), trained()

flags = "train burgers --cells 72 --degree 1 --samples 2 --quiet".split()
found["unwritable"] = main([*flags, "-o", "missing/model.h5"])
found["farmed"] = main([*flags, "-o", f"task-{world.rank}.h5"])
found["inaccurate"] = main([*flags, "--tolerance", "1e-4", "-o", "rough.h5"])
with open(f"found-{world.rank}.json", "w") as file:
    json.dump(found, file)

module._PATIENCE = 0.5
with module.Team() as team:
    fail_on_second()
    team.map(abs, range(3))
"""


@pytest.fixture(scope="module")
def three(folder, unbroken):
    """The finished job, and what each rank found."""
    job = run([sys.executable, "-c", THREE_RANKS], 3, timeout=150, **place(folder, "unused"))
    paths = [folder / f"found-{rank}.json" for rank in range(3)]
    assert all(path.exists() for path in paths), job.stderr
    return job, [json.loads(path.read_text()) for path in paths]


def test_work_goes_to_the_ranks_that_are_free(three):
    workers = three[1][0]["workers"]
    assert len(workers) == 12 and workers.count(0) <= 1


@pytest.mark.parametrize("where", ["in map", "in group", "at the end"])
def test_an_error_on_one_rank_is_raised_on_all(three, where):
    for found in three[1]:
        assert found[where] == "KeyError('only here')"
        assert found["afterwards"] == [1, 2]


def test_an_error_that_the_others_cannot_hear_ends_the_job(three):
    assert three[0].returncode
    assert "rank 1: KeyError: 'only here'" in three[0].stderr


@pytest.mark.parametrize("how", ["solved", "trained"])
def test_one_rank_and_three_agree(three, how):
    """One solve is shared by a group; the training has more ranks than snapshots."""
    for found in three[1]:
        assert np.ptp(found[f"{how} by one"]) > 1
        np.testing.assert_allclose(found[f"{how} by three"], found[f"{how} by one"], 0, 1e-8)


def test_every_rank_has_the_same_status_and_one_explains_it(folder, three):
    job, found = three
    assert [(each["unwritable"], each["inaccurate"]) for each in found] == [(2, 1)] * 3
    assert job.stderr.count("cannot write missing/model.h5") == 1
    assert [each["farmed"] for each in found] == [2] * 3
    assert job.stderr.count("different arguments") == 1
    assert job.stderr.count("above the tolerance") == 1
    assert job.stdout.count(str(repod.load(folder / "rough.h5"))) == 1


def test_a_changed_law_or_setting_reuses_no_snapshot(tmp_path, monkeypatch):
    put, solved = Store.put, []
    monkeypatch.setattr(Store, "put", lambda *given: (put(*given), solved.append(given[1])))

    def solve(store, height=1.0, length=1.0, **options):
        law = repod.Law(
            fields=["u"],
            x=(0.0, length),
            t=(0.0, 0.5),
            parameters={"inflow": (1.5, 2.0)},
            flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
            initial=lambda x, mu: [repod.Table([0.0, 2.0], [height, 1.0])(x)],
            left=lambda u, t, mu: [mu.inflow],
            right="open",
        )
        options = {"cells": 32, "degree": 1, "comm": MPI.COMM_SELF, **options}
        solved.clear()
        answer = repod.solve(law, [1.7], store=tmp_path / store, **options)(0.5, 0.4)
        return answer[0], len(solved)

    first, count = solve("shared")
    assert count and solve("shared") == (first, 0)
    changes = [
        {"height": 1.01},
        {"length": 1.01},
        {"scales": [3.0]},
        {"viscosity": repod.PaperViscosity()},
    ]
    for index, change in enumerate(changes):
        fresh = solve(f"empty-{index}", **change)
        assert solve("shared", **change) == pytest.approx(fresh, rel=1e-9), change
