"""A model of a shock that runs into a curved, moving wall, against the exact solution."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

pytest.importorskip("dolfinx")
pytest.importorskip("gmsh")

import dolfinx_repod as repod
from dolfinx_repod.domain.meshes.curved import CurvedDomain
from dolfinx_repod.law.law import statement_of
from dolfinx_repod.training.curved import runs
from tests.domain import meshes
from tests.models import ALONE
from tests.results.made_up import differences
from tests.sources.dg.curved import jump, layer, shock, sink

MU = np.array([[0.62, -0.03], [0.97, -0.17], [1.15, -0.08]])
X, Y = np.random.default_rng(0).uniform([1, 0], [2, 0.6], (4000, 2)).T


@cache
def train():
    with patch.object(runs, "FINEST", 32):
        return repod.train(shock(), 3e-2, max_cells=400, samples=7, **ALONE)


def roof(x, mu):
    return 0.6 + 0.2 * np.sin(np.pi * (x - 1)) + mu[1] * (x - 1) * (2 - x)


def test_it_projects_dg_snapshots_to_the_error_that_it_estimates():
    model = train()
    assert model.info["full_model"]["name"] == "dg" and len(model.map_modes) > 3
    assert 0 < len(model.sampled_cells) < 60
    for mu in MU:
        solution, truth = model.solve(mu, method="projection"), jump(X, Y, mu, np.where)
        values = solution["u"](X, Y)
        error = np.abs(values - truth).mean() / np.abs(truth).mean()
        assert error < 3e-2 and 0.5 < solution.error_estimate / error < 2
        assert np.abs(values - truth.mean()).max() < 1.05 * np.abs(truth - truth.mean()).max()


def test_its_cells_and_sides_lie_on_the_moved_wall():
    solution = train().solve(MU[1])
    x, y = solution.side("roof", np.linspace(0, 1, 99)).T
    assert y == pytest.approx(roof(x, MU[1]), abs=3e-5)
    x, y = solution.nodes.reshape(-1, 2).T
    assert -1e-3 < (y - roof(x, MU[1])).max() < 1e-3
    above = solution["u"](1.3, roof(1.3, MU[1]) + np.array([-1e-5, 0.01]), outside="nan")
    assert above[0] == pytest.approx(MU[1, 0], rel=1e-2) and np.isnan(above[1])


def test_a_side_is_reviewed_with_the_normals_of_its_moved_wall():
    plain = statement_of(shock()).problem.domain
    for domain in (plain, CurvedDomain.around(plain)):
        x = domain.from_scaled(domain.project(np.zeros((9, 2)), "roof").T)[0]
        normals = domain.name_normals(9, "roof", MU[1])
        slopes = (roof(x + 1e-6, MU[1]) - roof(x, MU[1])) / 1e-6
        assert -normals["nx"] / normals["ny"] == pytest.approx(slopes, abs=1e-2)


def test_forces_and_integrals_are_the_exact_ones():
    solution, x = train().solve(MU[1]), np.linspace(1, 2, 20001)
    y, u = roof(x, MU[1]), solution["u"]
    values = jump(x, y, MU[1], np.where)
    force = np.array([-np.trapezoid(values, y), np.trapezoid(values, x)])
    assert u.force("roof") == pytest.approx(force, abs=0.02)
    assert u.force("roof") + u.force("boundary") == pytest.approx([-1.77 * 0.77, 0.1], abs=0.06)
    assert u.along("half")[-1] == pytest.approx(-0.8, abs=0.01)
    assert u.on_mesh() == pytest.approx(u(*solution.mesh.centres.T), abs=0.02)
    assert u.integral(y=0.3) == pytest.approx(0.085 + 1.77 * 0.085 * 0.3, abs=0.02)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("force", ("roof",)),
        ("moment", ("boundary",)),
        ("force", ("half",)),
        ("along", ("roof", np.linspace(0.4, 0.7, 31))),
    ],
)
def test_derivatives_by_the_shape_are_those_of_the_answers(name, arguments):
    model = train()
    wanted = differences(lambda mu: getattr(model.solve(mu)["u"], name)(*arguments), MU[1], 1e-6)
    found = getattr(model.solve(MU[1])["u"], f"{name}_jacobian")(*arguments)
    assert found == pytest.approx(wanted, rel=2e-3, abs=2e-3 * np.abs(wanted).max())


def test_it_is_exported_on_its_own_curved_cells(tmp_path):
    solution = train().solve(MU[1])
    solution.write(tmp_path / "u.vtu")
    assert f'NumberOfCells="{len(solution.nodes)}"' in (tmp_path / "u.vtu").read_text()
    export = solution.to_dolfinx(ALONE["comm"])
    mesh = repod.Mesh.from_dolfinx(export.function_space.mesh, export.facet_tags, export.sides)
    x, y = mesh.points[mesh.sides["roof"]].T
    assert y == pytest.approx(roof(x, MU[1]), abs=1e-3) and np.ptp(
        x, axis=0
    ).sum() == pytest.approx(1)


def test_it_is_saved_and_loaded(tmp_path):
    train().save(tmp_path / "model.h5")
    ours, theirs = (
        z.solve(MU, method="projection") for z in (train(), repod.load(tmp_path / "model.h5"))
    )
    assert theirs(X, Y) == pytest.approx(ours(X, Y))
    assert theirs["u"].force("roof") == pytest.approx(ours["u"].force("roof"))


def test_a_layer_is_solved_on_the_laws_own_cells():
    law = sink(15, 5)
    with patch.object(runs, "FINEST", 16):
        solution = repod.solve(law, [4.0], mesh=law.mesh, **ALONE)
    x, y = law.mesh.centres.T
    error = np.abs(solution["u"](x, y) - layer(x, y, [4.0], np.sqrt)).mean()
    assert len(solution.nodes) == 150 and error < 1e-3 and error < 2 * solution.error_estimate


def test_finite_volumes_take_over_where_dg_does_not_suit():
    sides = dict.fromkeys(("left", "right"), "periodic") | {"top": "open"}
    law = repod.SteadyLaw(
        fields=["u"],
        mesh=meshes.name_sides(repod.Mesh(*meshes.quadrilaterals(4, 4))),
        flux=lambda u, x, y, mu: (u, u),
        sides=sides | {"bottom": lambda u, x, y, mu: [2.0]},
    )
    assert repod.solve(law, **ALONE)["u"](0.3, 0.6) == pytest.approx(2)
    with pytest.raises(repod.NumericalError, match="periodic sides"):
        repod.solve(law, full_model="dg", **ALONE)


@pytest.mark.parametrize(
    ("option", "message"),
    [({"mesh": sink(9, 3).mesh}, "can only be law.mesh"), ({"joint": True}, "leave out joint")],
)
def test_an_option_that_has_no_meaning_there_is_refused(option, message):
    with pytest.raises(repod.InputError, match=message):
        repod.train(shock(), **option, **ALONE)
