"""No answer rings, smooth ones are kept, and the bounds follow the parameters."""

from functools import cache

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.online.model import _rebuilt
from dolfinx_repod.spaces.bounds import Bounds
from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.limiting import limit_polynomials, limit_run
from dolfinx_repod.spaces.triangles.mesh import Mesh

X, T = (np.arange(80) + 0.5) / 80, np.linspace(0, 0.5, 41)
SPEEDS, NEW = np.linspace(0.6, 1, 9), np.linspace(0.61, 0.99, 6)


def step(speed):
    """From -1 up to the speed."""
    return (1 + speed) * np.clip((0.2 + speed * T - X[:, None]) * 80 + 0.5, 0, 1) - 1


@cache
def fitted_step(**options):
    return repod.fit(SPEEDS, X, T, [*map(step, SPEEDS)], bounds=[(0.5, 1.2)], **options)


def as_released(model):
    """The model as a file of format 2 has it."""
    tree = model._surrogate.to_tree() | {"record": "{}"}
    del tree["bounded"]
    return _rebuilt(tree)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_limited_polynomial_is_within_its_bounds_and_keeps_what_it_can(degree):
    rng = np.random.default_rng(degree)
    terms = rng.normal(size=(triangle.size(degree), 300))
    low, high = np.sort(rng.normal(size=(2, 300)) * rng.choice([1, 30], 300), axis=0)
    limited, (points, weights) = limit_polynomials(terms, degree, low, high), triangle.cell_rule(3)
    values = triangle.monomials(degree, triangle.nodes(12)) @ limited
    assert (values > low - 1e-12).all() and (values < high + 1e-12).all()
    before, after = (weights @ triangle.monomials(degree, points) @ z for z in (terms, limited))
    assert after == pytest.approx(before.clip(low, high), abs=1e-12)
    wide = (low < -np.abs(terms).sum(axis=0)) & (high > np.abs(terms).sum(axis=0))
    assert wide.any() and np.array_equal(limited[:, wide], terms[:, wide])


def test_a_smooth_run_keeps_its_order():
    def wave(points):
        return np.sin(7 * points[..., :1] + 0.3) * np.cos(5 * points[..., 1:] - 1)

    local, errors = triangle.cell_rule(2)[0], []
    for cells in (12, 24, 48):
        mesh = Mesh.uniform(cells, cells)
        state = limit_run(mesh, dg_fields.project(wave(mesh.positions(local)), 2), 0.0)
        misses = dg_fields.evaluate_local(state, local) - wave(mesh.positions(local))
        errors.append(np.abs(misses).mean())
    assert (np.divide(errors[:-1], errors[1:]) > 7).all()


def test_a_fitted_step_stays_between_its_own_two_sides_also_beyond_the_runs():
    speeds = np.r_[0.55, NEW, 1.05]
    limited, raw = (fitted_step(**o).solve(speeds[:, None])["u"] for o in ({}, {"overshoot": None}))
    assert np.abs(limited.max() - speeds).max() < 0.016 and limited.min().min() > -1.016
    assert (raw.max() - speeds).max() > 0.1
    truth = np.array([*map(step, NEW)])
    errors = [np.abs(u(X[:, None], T)[1:-1] - truth).mean() for u in (limited, raw)]
    assert errors[0] < 1.1 * errors[1]


def test_a_stored_model_is_limited_when_it_is_opened():
    u = as_released(fitted_step(overshoot=None)).solve(NEW[:, None])["u"]
    assert np.abs(u.max() - NEW).max() < 0.016 and u.min().min() > -1.016


def test_the_allowance_is_kept_in_the_file(tmp_path):
    fitted_step(overshoot=0.03).save(tmp_path / "loose.h5")
    fitted_step(overshoot=None).save(tmp_path / "raw.h5")
    loose, raw = (repod.load(tmp_path / f"{n}.h5").solve([0.8])["u"] for n in ("loose", "raw"))
    assert 0.8 + 0.02 * 1.8 < loose.max() < 0.8 + 0.05 * 1.8 < raw.max()


def test_on_a_plateau_the_peak_is_at_the_earliest_time():
    u, x = fitted_step().solve([0.83])["u"], np.array([0.1, 0.3, 0.45, 0.55, 0.9])
    assert u.peak_time(x) == pytest.approx([0, *(x[1:4] - 0.2) / 0.83, 0], abs=0.025)
    assert u.peak_time() == pytest.approx(0, abs=1e-3)


def test_a_disc_stays_between_its_two_sides():
    line, t = (np.arange(32) + 0.5) / 32, np.linspace(0, 0.5, 9)

    def disc(speed):
        distance = np.hypot(line[:, None, None] - 0.4, line[:, None] - 0.5)
        return speed * np.clip((0.2 + 0.4 * speed * t - distance) * 32 + 0.5, 0, 1) - 0.3

    speeds, fine = SPEEDS[::2], np.linspace(0, 1, 77)
    model = repod.fit(speeds, line, t, [*map(disc, speeds)], y=line)
    values = model.solve([0.85])["u"](fine[:, None, None], fine[:, None], t)
    assert values.max() == pytest.approx(0.55, abs=0.0085) and values.min() > -0.3085


@pytest.mark.parametrize(
    "change", [{"sites": np.array([3, 1])}, {"sites": np.array([1, 9])}, {"weights": np.ones(2)}]
)
def test_bounds_that_do_not_fit_are_refused(change):
    tree = {"sites": np.array([1, 3]), "weights": np.ones((2, 2, 4))}
    assert Bounds.from_tree(tree, 9, 3).index.tolist() == [-1, 0, -1, 1, *[-1] * 5]
    with pytest.raises(repod.InputError, match="bounds do not fit"):
        Bounds.from_tree(tree | change, 9, 3)
