"""Models from data alone, against the formulas that made the data."""

import sys

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from dolfinx_repod.sources.data.frames import Frames
from dolfinx_repod.sources.data.ranges import infer_range
from dolfinx_repod.spaces.triangles.bisection import refine_adaptively
from tests.launch import run

MU = np.array([[a, b] for a in (0.4, 0.5, 0.6) for b in (1.0, 1.5, 2.0)])
FRESH = np.array([[0.43, 1.8], [0.56, 1.2], [0.47, 1.1]])
QUICK = {"registration": False, "max_cells": 100}


def centres(count):
    return (np.arange(count) + 0.5) / count


def front(mu, x, t):
    return 1 + mu[1] * (1 - np.tanh((x - 0.4 - mu[0] * t) / 0.02)) / 2


def error(model, truth, mu):
    return np.mean([repod.error(model.solve(m), lambda x, t, m=m: truth(m, x, t)) for m in mu])


@pytest.fixture(scope="module")
def data():
    """Uneven cells on (0, 2), and frames between which the front moves five times its width."""
    faces = np.linspace(0, 2, 161)
    faces += 0.1 * np.sin(np.pi * faces)
    x, t = (faces[1:] + faces[:-1]) / 2, np.array([0, 0.2, 0.5, 0.7, 1.1, 1.4, 1.6, 2.0])
    u = np.array([front(mu, x[:, None], t) for mu in MU])
    return {name: a.astype(np.float32) for name, a in dict(mu=MU, x=x, t=t, u=u).items()}


@pytest.fixture(scope="module")
def model(data):
    return repod.fit(**data, parameters=["speed", "height"], fields="c")


def test_a_moving_front_needs_the_map(data, model):
    registered = error(model, front, FRESH)
    assert registered < 2e-3
    assert (
        error(repod.fit(**data, registration=False, max_cells=2000), front, FRESH) > 5 * registered
    )


def test_the_model_covers_the_cells_and_survives_a_file(model, tmp_path):
    model.save(tmp_path / "model.h5")
    loaded = repod.load(tmp_path / "model.h5")
    assert loaded.domain.tolist() == [[0, 2], [0, 2]]
    assert loaded.bounds == pytest.approx(np.array([[0.4, 0.6], [1, 2]]))
    corners = loaded.solve({"speed": 0.6, "height": 1.3})["c"]([0, 2], [0, 2])
    assert corners == pytest.approx([2.3, 1], abs=5e-3)
    assert "relative to the data" in str(loaded)


def test_the_estimate_counts_the_modes_that_a_query_leaves_out(model):
    cut = model.solve(FRESH, modes=1)
    errors = repod.error(cut, lambda x, t: np.array([front(mu, x, t) for mu in FRESH]))
    assert errors.mean() > 5 * error(model, front, FRESH)
    assert cut.error_estimate == pytest.approx(errors, rel=0.2)


@pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")
def test_the_estimate_is_the_error_without_the_snapshot():
    """Five snapshots of a wave are too few, though the model reproduces each of them."""

    def wave(mu, x, t):
        return 2 + np.sin(4 * mu[0]) * (x + t)

    mu, x = np.linspace(0, 1, 5)[:, None], np.linspace(0, 1, 9)
    u = np.array([wave(m, x[:, None], x) for m in mu])
    misses = [
        error(
            repod.fit(np.delete(mu, k, 0), x, x, np.delete(u, k, 0), bounds=(0, 1), **QUICK),
            wave,
            mu[k, None],
        )
        for k in range(len(mu))
    ]
    model = repod.fit(mu, x, x, u, **QUICK)
    assert error(model, wave, mu) < 0.1 * np.mean(misses)
    assert 0.2 < model.info["validation"]["error"]["mean"] / np.mean(misses) < 2


@pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")
def test_the_estimate_sees_a_map_that_regresses_badly():
    """Under their own maps these snapshots are all alike, so only the map can miss."""

    def swaying(mu, x, t):
        return front([0.4 + 0.15 * np.sin(7 * mu[0]), 1.0], x, t)

    mu, x, t = np.linspace(0, 1, 5)[:, None], centres(80), np.linspace(0, 0.8, 11)
    model = repod.fit(mu, x, t, [swaying(m, x[:, None], t) for m in mu])
    between = mu[1:] - 0.125
    ratio = model.solve(between).error_estimate.mean() / error(model, swaying, between)
    assert 0.7 < ratio < 20


def test_steady_data_with_several_fields():
    mu = np.array([[a, b] for a in (2.7, 2.9, 3.1) for b in (27.0, 29.0, 31.0)])
    x, y = 3.5 * centres(96), centres(48)
    u = np.array([exact.shock_reflection(m, x[:, None], y) for m in mu])
    model = repod.fit(mu, x, u=u, y=y)
    assert "y in [0, 1]" in str(model)
    assert error(model, exact.shock_reflection, [[2.8, 30.0]]) < 0.025


def test_frames_follow_fronts_that_move_either_way():
    def profile(x, t):
        return 3 + np.tanh((x - 0.45 + 0.3 * t) / 0.01) - 0.5 * np.tanh((x - 0.55 - 0.4 * t) / 0.01)

    x, t = centres(400), np.linspace(0, 1, 5)
    frames = Frames(x, t, profile(x[:, None], t)[..., None], np.array([3.0]))
    points = np.random.default_rng(0).random((20000, 2))
    misses = np.abs(frames(points)[:, 0] - profile(*points.T))
    # Blending the frames in place would miss by 1 at a front, and by 0.07 on average.
    assert misses.max() < 0.15 and misses.mean() < 2e-3


@pytest.mark.parametrize(
    ("line", "ends"),
    [
        (centres(400).astype(np.float32).astype(float), (0, 1)),
        (np.linspace(0, 0.8, 321).astype(np.float32).astype(float), (0, 0.8)),
        (2 * np.pi * centres(50), (0, 2 * np.pi)),
        (np.linspace(-5, 5, 33), (-5, 5)),
        (1000 + 25 * centres(64), (1000, 1025)),
        (np.geomspace(1, 10, 30), (1, 10)),
    ],
)
def test_nodes_are_told_from_centres(line, ends):
    assert infer_range(line) == pytest.approx(ends, abs=1e-5)


def test_bisection_conforms_and_refines_only_where_asked():
    def errors(mesh):
        radii = np.linalg.norm(mesh.corners - 0.3, axis=-1)
        return mesh.areas * ((radii.min(axis=1) < 0.4) & (radii.max(axis=1) >= 0.4))

    mesh = refine_adaptively(errors, 0.0, 3000)
    assert 2800 < len(mesh) < 3500
    assert errors(mesh).sum() < 0.015  # a uniform mesh of this size has 0.04
    assert (mesh.heights**2 / mesh.areas).min() == pytest.approx(1)  # right isosceles, still


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"u": d["u"].swapaxes(1, 2)}, r"swapped.*transpose\(0, 2, 1\)"),
        (lambda d: {"u": d["u"].transpose(1, 2, 0)}, r"swapped.*transpose\(2, 0, 1\)"),
        (lambda d: {"u": d["u"][:, None]}, r"swapped.*transpose\(0, 2, 3, 1\)"),
        (lambda d: {"mu": d["mu"].T}, "mu.* swapped"),
        (lambda d: {"u": d["u"][:, 1:]}, r"shape \(9, 159, 8\)"),
        (lambda d: {"u": spoiled(d["u"], (3, 7, 2), np.nan)}, r"u\[3, 7, 2\] is NaN"),
        (lambda d: {"mu": spoiled(d["mu"], 6, d["mu"][2])}, "repeated in rows 2 and 6"),
        (lambda d: {"mu": d["mu"][1:4], "u": d["u"][1:4]}, "too few snapshots: 3.* 4 or more"),
        (lambda d: {"mu": np.c_[d["mu"], np.ones(9)]}, "mu2 is 1 in every snapshot"),
        (lambda d: {"mu": np.c_[d["mu"], d["mu"].sum(axis=1)]}, "vary together"),
        (lambda d: {"x": d["x"][::-1]}, "x is not sorted"),
        (lambda d: {"t": spoiled(d["t"], 1, 0)}, "t repeats"),
        (lambda d: {"t": None}, "t is missing"),
        (lambda d: {"y": d["t"], "steady": True}, "not both"),
        (lambda d: {"fields": ["h", "q"]}, "1 fields, not 2"),
        (lambda d: {"domain": [(0, 3), (0, 2)]}, r"x from .* \[0, 3\]"),
        (lambda d: {"bounds": [(0.45, 0.6), (1, 2)]}, "snapshot 0 has mu0=0.4"),
        (lambda d: {"sensor": "h"}, "sensor 'h'"),
        (lambda d: {"mode": 3}, "did you mean modes"),
    ],
)
def test_a_mistake_is_named(data, change, message):
    with pytest.raises(repod.InputError, match=message) as caught:
        repod.fit(**{**data, **change(data)})
    assert "\n" not in str(caught.value)


def test_dolfinx_functions():
    dolfinx = pytest.importorskip("dolfinx")
    from mpi4py import MPI

    def truth(mu, x, t):
        return np.stack([1 + mu[0] * x * t, 3 + x**2 - mu[0] * t], axis=-1)

    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(-1, 0), (2, 0.5)], (12, 7))
    space = dolfinx.fem.functionspace(mesh, ("DG", 2, (2,)))
    mu = np.linspace(0, 1, 4)
    functions = [dolfinx.fem.Function(space) for _ in mu]
    for value, function in zip(mu, functions):
        function.interpolate(lambda p, value=value: truth([value], p[0], p[1]).T)
    model = repod.fit(mu, functions, **QUICK)
    assert model.domain.tolist() == [[-1, 2], [0, 0.5]]
    assert error(model, truth, [[0.4]]) < 2e-3


def test_fit_needs_only_numpy_scipy_and_h5py():
    script = """
import sys
absent = "dolfinx ufl basix mpi4py petsc4py gmsh tqdm threadpoolctl".split()
absent += "xarray pandas cftime h5netcdf openpyxl charset_normalizer".split()
sys.modules.update(dict.fromkeys(absent))
import numpy as np, dolfinx_repod as repod, dolfinx_repod.cli.fitting
x = np.linspace(0, 1, 9)
model = repod.fit([1, 2, 3], x, x, np.multiply.outer([1, 2, 3], np.ones((9, 9))))
print(model.solve([2.5])(0.3, 0.3)[0])
"""
    assert float(run([sys.executable, "-c", script], check=True).stdout) == pytest.approx(2.5)
