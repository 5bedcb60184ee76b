"""The form cache where locks do not hold, and the check of the installation."""

import fcntl

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

from dolfinx_repod import InputError, fem
from dolfinx_repod.fem.compiling import compile_forms


@pytest.fixture
def cache(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setitem(dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (folder, ""))
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    return folder


def integral_of_x():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    (form,) = compile_forms([ufl.SpatialCoordinate(mesh)[0] * ufl.dx])
    return dolfinx.fem.assemble_scalar(form)


def modules(cache):
    return list(cache.rglob("*.so"))


def test_two_nodes_compile_the_same_form_at_once(cache, monkeypatch):
    jit, answers = dolfinx.jit.ffcx_jit, []

    def overtaken(*arguments):
        monkeypatch.setattr(dolfinx.jit, "ffcx_jit", jit)
        built = jit(*arguments)
        assert not list(cache.glob("repod-*/*"))
        answers.append(integral_of_x())
        return built

    monkeypatch.setattr(dolfinx.jit, "ffcx_jit", overtaken)
    assert [integral_of_x(), *answers] == pytest.approx([0.5, 0.5])
    assert len(modules(cache)) == 1 and not list(cache.glob(".partial-*"))


def test_a_cached_form_is_used_again_and_a_purged_one_is_rebuilt(cache):
    integral_of_x()
    (module,) = modules(cache)
    made = module.stat().st_mtime_ns
    assert integral_of_x() == pytest.approx(0.5) and module.stat().st_mtime_ns == made
    module.unlink()
    assert integral_of_x() == pytest.approx(0.5) and modules(cache) == [module]


def test_a_cache_that_cannot_be_written_is_named(cache):
    cache.touch()
    with pytest.raises(InputError, match="XDG_CACHE_HOME"):
        integral_of_x()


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
