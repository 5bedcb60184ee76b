"""Training and solving a law that is marched on its mesh."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater
from dolfinx_repod.spaces.meshes.envelope import Envelope
from tests.domain import meshes

MESH = meshes.triangles(10)
X, Y = MESH.centres.T
NEW = np.array([[0.21], [0.283]])
QUIET = {"comm": MPI.COMM_SELF, "progress": False}


@pytest.fixture(scope="module")
def law():
    """A lake runs down a slope that is known at a million points."""
    line = np.linspace(0, 1, 1000)
    water = ShallowWater(
        2, bed=repod.Table((line, line), 0.05 * (2 - line[:, None] - line)), manning=0.05
    )
    return repod.Law(
        fields=water.fields,
        mesh=MESH,
        t=(0, 1),
        parameters={"lake": (0.2, 0.3)},
        flux=water.flux,
        source=water.source,
        initial=lambda x, y, mu: [ufl.conditional(x + y < 0.7, mu.lake - water.bed(x, y), 0), 0, 0],
        sides={"boundary": water.wall},
        derived=water.derived,
        positive=["h"],
    )


@pytest.fixture(scope="module")
def model(law):
    return repod.train(
        law, 2e-2, max_minutes=None, outputs={"top": lambda s: s["h"].max(0.9, 0.5)}, **QUIET
    )


def test_the_tolerance_holds_against_new_runs_between_the_frames(law, model):
    marcher, t = repod.Marcher(law), np.random.default_rng(0).random((9, 1))
    for mu in NEW:
        truth, ours = marcher.run(mu, X, Y, t), model.solve(mu)(X, Y, t)
        assert (
            np.abs(ours - truth).mean(axis=(0, 1)) < 3e-2 * np.abs(truth).mean(axis=(0, 1))
        ).all()
        assert ours[..., 0].min() >= 0
    assert model.info["validation"]["quantities"]["speed"]["mean"] < 5e-2
    assert model.info["validation"]["outputs"]["top"]["worst"] < 2e-2


def test_peaks_come_from_every_step_and_are_never_below_the_frames(law, model):
    seen, run = repod.Marcher(law).envelope(NEW[0]), repod.solve(law, NEW[0], **QUIET)
    np.testing.assert_allclose(run["h"].max(X, Y), seen.max["h"], rtol=1e-5)
    assert (run["h"].max(X, Y) > run.on_mesh()[..., 0].max(axis=1) + 1e-5).any()
    for answer in (run, model.solve(NEW[0])):
        for name in ("h", "level", "q_x"):
            series = answer[name](X, Y, np.linspace(0, 1, 101)[:, None])
            assert (answer[name].max(X, Y) >= series.max(axis=0) - 1e-7).all()
            assert (answer[name].min(X, Y) <= series.min(axis=0) + 1e-7).all()
        assert np.abs(answer["h"].max(X, Y) - seen.max["h"]).mean() < 2e-2 * seen.max["h"].mean()
        assert answer["h"].max() == pytest.approx(answer["h"].max(X, Y).max())
        assert np.isfinite(answer["h"].peak_time(X, Y)).all()


def test_a_shore_that_moves_with_the_parameter_stays_sharp_in_the_greatest_depth(model):
    domain, unit = model._problem.domain, np.linspace(0, 1, 5)[:, None]
    extremes = np.tile((unit - X).clip(0)[:, None, None], (1, 2, 1, 1))
    envelope, weights = Envelope.fit(domain, extremes, np.eye(5), unit), np.eye(5)[2:4].mean(0)
    top = envelope.read(weights[None], 0, 1, None)[0]
    assert np.abs(top - (0.625 - X).clip(0)).max() < 2e-3  # interpolation is off by 0.06


def test_the_summary_and_the_file(model, tmp_path):
    made, text = model.info["full_model"], str(model)
    assert 0.005 < made["finer"]["h"] < 0.2
    assert model.info["cost"]["solved"] >= 5
    assert made["balance"]["worst"] < 1e-12
    assert made["balance"]["first"] == pytest.approx(
        0.245 * (0.25 - 0.05 * (2 - 1.4 / 3)), rel=0.05
    )
    assert all(
        words in text for words in ("runs on the law's own mesh", "half the size", "at last")
    )
    model.save(path := tmp_path / "flood.h5")
    assert path.stat().st_size < 4e6  # half of the table
    for name in ("h", "level"):
        ours, loaded = (z.solve(NEW)[name].max(X, Y) for z in (model, repod.load(path)))
        np.testing.assert_array_equal(loaded, ours)


def test_options_of_dg_are_refused(law):
    with pytest.raises(repod.InputError, match="only DG has degree"):
        repod.train(law, degree=1, **QUIET)


def test_a_steady_boundary_layer_on_mixed_cells():
    """u' = ν u'' along x, between 0 and 1."""
    mesh = meshes.name_sides(meshes.mixed(12))
    sides = {"left": lambda u, *_: [0], "right": lambda u, *_: [1]}
    law = repod.SteadyLaw(
        fields=["u"],
        mesh=mesh,
        parameters={"nu": (0.2, 0.4)},
        flux=lambda u, *_: (u, [0]),
        diffusion=lambda u, du, x, y, mu: ([mu.nu * du[0][0]], [mu.nu * du[1][0]]),
        sides=sides | dict.fromkeys(["bottom", "top"], lambda u, *_: u),
    )
    model, (x, y) = repod.train(law, 1e-2, full_model="finite_volume", **QUIET), mesh.centres.T
    exact = np.expm1(x / 0.27) / np.expm1(1 / 0.27)
    error = np.abs(model.solve([0.27])["u"](x, y) - exact).mean() / exact.mean()
    assert error < 3e-2
    # At second order, a run moves by three quarters of its own error.
    exact = np.expm1(x / 0.3) / np.expm1(1 / 0.3)
    error = np.abs(repod.Marcher(law).run([0.3], x, y)[:, 0] - exact).mean() / exact.mean()
    assert model.info["full_model"]["finer"]["u"] == pytest.approx(0.75 * error, rel=0.3)
