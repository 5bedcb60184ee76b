"""The cache of forms, and the check of the installation."""

import os
from unittest import mock

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from ffcx.codegeneration import jit

from dolfinx_repod import InputError
from dolfinx_repod.sources import dg as fem
from dolfinx_repod.sources.dg import compiling
from tests.jit.damage import DAMAGES


@pytest.fixture
def cache(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setitem(dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (folder, ""))
    return folder


def compile_afresh():
    """Whether a new process, which has none of this one's files, runs the compiler."""
    compiling._make_scratch.cache_clear()
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    with mock.patch.object(jit, "_compile_objects", wraps=jit._compile_objects) as compiler:
        (form,) = compiling.compile_forms([ufl.SpatialCoordinate(mesh)[0] * ufl.dx])
    assert dolfinx.fem.assemble_scalar(form) == pytest.approx(0.5)
    return compiler.called


def test_two_nodes_compile_the_same_form_at_once(cache, monkeypatch):
    write, scratches = compiling.Entry.write, []

    def overtaken(*arguments):
        monkeypatch.setattr(compiling.Entry, "write", write)
        scratches.append(compiling._make_scratch(cache, os.getpid()))  # or it would be removed
        assert compile_afresh()
        write(*arguments)

    monkeypatch.setattr(compiling.Entry, "write", overtaken)
    assert compile_afresh() and scratches and not compile_afresh()
    assert len(list(cache.iterdir())) == 1


@pytest.mark.parametrize("damage", ["flip_a_bit", "block_the_folder"])
def test_a_bad_entry_costs_only_time(cache, damage):
    assert compile_afresh()
    can_mend = DAMAGES[damage](*cache.iterdir())
    assert compile_afresh() and compile_afresh() != can_mend


def test_another_basix_or_other_flags_compile_again(cache, monkeypatch):
    assert compile_afresh() and not compile_afresh()
    monkeypatch.setattr(compiling.basix, "__version__", "0.1")
    assert compile_afresh()
    monkeypatch.setenv("CFLAGS", os.environ.get("CFLAGS", "") + " -DANOTHER")
    assert compile_afresh()


@pytest.mark.parametrize(
    "name, value, cause",
    [
        ("__version__", "0.10.0", "not 0.10.0"),
        ("__version__", "0.12.0.dev0", "not 0.12"),
        ("default_scalar_type", np.complex128, "not complex128"),
        ("default_scalar_type", np.float32, "not float32"),
    ],
)
def test_another_dolfinx_or_petsc_is_refused(name, value, cause, monkeypatch):
    monkeypatch.setattr(dolfinx, name, value)
    with pytest.raises(InputError, match=f"{cause}.*conda install"):
        fem._check_installation()
