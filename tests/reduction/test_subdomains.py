"""Two fronts that move apart from each other need far fewer runs if each has its own modes."""

from functools import cache

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.domain.domain import Domain
from dolfinx_repod.domain.problem import Problem
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.parameters.pod import pod
from dolfinx_repod.reduction.basis import build_basis
from dolfinx_repod.reduction.options import BasisOptions
from dolfinx_repod.reduction.registration.mapping import FittedMap
from dolfinx_repod.reduction.snapshots import Snapshots, build_projector, sample_function
from dolfinx_repod.reduction.subdomains import localise
from dolfinx_repod.spaces.triangles.mesh import Mesh
from dolfinx_repod.spaces.triangles.ranges import measure_ranges

X, T = np.random.default_rng(0).random((2, 2000))
UNSEEN = np.random.default_rng(1).uniform(0.1, 0.9, (20, 4))


def exact(mu, x, t):
    """The early front feels the first two parameters, and the late one the others."""
    place, height = (np.where(t < 0.5, mu[k], mu[k + 2]) for k in (0, 1))
    return 2 + (1 + height) * np.tanh((x - 0.25 - 0.5 * place) / 0.08) * np.sin(2 * np.pi * t) ** 2


@cache
def build_in_subdomains(subdomains):
    box = Box(tuple("abcd"), np.array([[0.0, 1.0]] * 4), np.zeros(4, bool))
    problem = Problem(("u",), Domain(("x", "t"), box.bounds[:2]), box)
    mesh, unit = Mesh.uniform(16, 8), np.random.default_rng(2).random((60, 4))
    maps = FittedMap.identity(4)
    runs = [lambda z, mu=mu: exact(mu, *z.T)[:, None] for mu in unit]
    values = np.array([sample_function(run, mesh, 2, maps(unit)[0]) for run in runs])
    states, ranges = build_projector(2)[2] @ values, np.array([*map(measure_ranges, values)])
    snapshots = Snapshots(problem, mesh, np.ones(1), unit, states, maps(unit), ranges=ranges)
    return repod.Model(build_basis(snapshots, maps, BasisOptions(), 2e-5, subdomains))


def measure(model):
    return np.abs(model.solve(UNSEEN)["u"](X, T) - [exact(mu, X, T) for mu in UNSEEN]).mean()


def test_the_cut_is_found_and_the_error_falls():
    model = build_in_subdomains(2)
    is_late = model.nodes[..., 1].mean(axis=1) > 0.5
    supports = model.modes.any(axis=(2, 3))
    assert {(own == is_late).all() or (own != is_late).all() for own in supports} == {True}
    assert measure(model) < measure(build_in_subdomains(1)) / 3 and "subdomains     2" in str(model)


def test_the_modes_stay_orthonormal_and_in_order():
    space, eigenvalues = (
        build_in_subdomains(3)._surrogate.space,
        build_in_subdomains(3).training["eigenvalues"],
    )
    gram = np.einsum("c,cbfm,cbfn->mn", space.mesh.areas, space.modes, space.modes)
    assert gram == pytest.approx(np.eye(len(gram)), abs=1e-9)
    assert np.all(np.diff(eigenvalues) <= 0)


def test_the_bounds_of_a_subdomain_ignore_the_others_parameters():
    space = build_in_subdomains(2)._surrogate.space
    own = space.modes.any(axis=(1, 2))[space.bounds.sites]
    assert len(own) and not space.bounds.weights[..., :-1].any(axis=1)[~own].any()


def test_a_saved_model_keeps_its_subdomains(tmp_path):
    build_in_subdomains(3).save(tmp_path / "model.h5")
    answers = (
        model.solve(UNSEEN)(X, T)
        for model in (build_in_subdomains(3), repod.load(tmp_path / "model.h5"))
    )
    assert np.array_equal(*answers)


def test_a_subdomain_in_which_nothing_happens_has_no_modes():
    snapshots = np.r_[np.random.default_rng(0).random((12, 5)), np.zeros((4, 5))]
    (modes, _, alpha), owners = localise(pod(snapshots), np.ones((8, 2)), [np.r_[:6], np.r_[6:8]])
    assert not owners.any() and modes @ alpha.T == pytest.approx(snapshots)
