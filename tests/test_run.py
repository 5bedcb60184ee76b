"""./run with an environment that it cannot write to."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

from tests.launch import ROOT, run

# Permissions do not bind root.
USER = {"user": 65534} if os.geteuid() == 0 else {}


@pytest.fixture
def folder():
    """A checkout beside an environment, whose python only prints its arguments."""
    with tempfile.TemporaryDirectory() as name:
        path = Path(name)
        for part in ("run", "environment.yml"):
            shutil.copy(ROOT / part, path)
        shutil.copytree(ROOT / "bin", path / "bin")
        for part in ("conda-meta", "bin"):
            (path / "env" / part).mkdir(parents=True)
        (path / "env/bin/python").symlink_to(shutil.which("echo"))
        yield path


def run_read_only(folder, environment):
    for path in (folder / "env/bin", folder / "env", folder):
        path.chmod(0o555)
    variables = {"REPOD_ENV": folder / environment, "PATH": os.defpath}
    return run([folder / "run", "repod", "info"], cwd=folder, env=variables, timeout=60, **USER)


@pytest.mark.parametrize("outdated", [False, True])
def test_a_read_only_environment_is_used_as_it_is(folder, outdated):
    if outdated:
        (folder / "env/.repod-stamp").write_text("another")
    done = run_read_only(folder, "env")
    assert done.returncode == 0 and done.stdout.endswith("/bin/repod info\n"), done.stderr
    assert ["read-only" in line for line in done.stderr.splitlines()] == [True] * outdated


def test_an_environment_that_cannot_be_made_gets_one_line(folder):
    done = run_read_only(folder, "absent")
    assert done.returncode == 2
    assert ["REPOD_ENV" in line for line in done.stderr.splitlines()] == [True]
