"""Any balance of flux and source is kept, and what no grid sees is never reported as met."""

from dataclasses import replace

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler, ShallowWater
from dolfinx_repod.law.features import find_features
from dolfinx_repod.law.law import statement_of
from dolfinx_repod.spaces.triangles.mesh import Mesh
from tests.models import ALONE
from tests.sources.finite_volume.test_water import SURVEY, centres, fill, sill, state

GAS = Euler(1)
X, T = centres(0, 1, 200)[:, None], np.linspace(0, 1, 6)


def air(gravity=1.0, pressure=0.0, speed=0.0, **changes):
    """An isothermal column, with a pulse of that `pressure` and `speed` in it."""

    def initial(x, mu):
        pulse, rest = ufl.exp(-(((x - 0.4) / 0.07) ** 2)), ufl.exp(-3 * gravity * x)
        return GAS.conserved(rest, speed * pulse, rest + pressure * pulse)

    stated = dict(fields=GAS.fields, flux=GAS.flux, left=GAS.wall, right=GAS.wall, initial=initial)
    stated["source"] = lambda u, x, t, mu: [0, -3 * gravity * u[0], -3 * gravity * u[1]]
    return repod.Law(**(stated | changes), x=(0, 1), t=(0, 1))


def at_rest(x, mu):
    return GAS.conserved(ufl.exp(-3 * x), 0, ufl.exp(-3 * x))


def scalar(**changes):
    stated = dict(flux=lambda u, x, t, mu: [u[0] ** 2 / 2], initial=lambda x, mu: [1])
    stated |= dict(left=lambda u, t, mu: [1], right="open")
    return repod.Law(fields=["u"], x=(0, 1), t=(0, 1), **(stated | changes))


def channel(inflow=0.0):
    """Water with shores in a channel whose width varies, which is no `ShallowWater`."""

    def width(x):
        return 10 + 5 * ufl.sin(11 * x)

    def source(u, x, t, mu):
        return [0, (u[0] / width(x)) ** 2 / 2 * width(x).dx(0) - u[0] * SURVEY(1000 * x).dx(0)]

    return repod.Law(
        fields=["area", "discharge"],
        x=(0, 1),
        t=(0, 1),
        flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + u[0] ** 2 / 2 / width(x)],
        source=source,
        initial=lambda x, mu: [width(x) * fill(2, SURVEY(1000 * x)), 0],
        left=lambda u, t, mu: [u[0], inflow * ufl.sin(4 * ufl.pi * t)],
        right=lambda u, t, mu: [u[0], 0],
        positive=["area"],
    )


BALANCES = {
    "air": air,
    "layers": lambda: air(
        initial=lambda x, mu: GAS.conserved(
            ufl.conditional(x < 0.43, 2, 1), 0, 8 - 3 * ufl.conditional(x < 0.43, 2 * x, x + 0.43)
        )
    ),
    "channel": channel,
    "stream": lambda: scalar(
        source=lambda u, x, t, mu: [u[0] * ufl.cos(5 * x)],
        initial=lambda x, mu: [1 + ufl.sin(5 * x) / 5],
    ),
    "boundary layer": lambda: scalar(
        flux=lambda u, x, t, mu: [u[0]],
        diffusion=lambda u, du, x, t, mu: [0.2 * du[0]],
        right=lambda u, t, mu: [np.exp(5)],
        initial=lambda x, mu: [ufl.exp(5 * x)],
    ),
}


@pytest.mark.parametrize("name", BALANCES)
def test_the_marcher_keeps_any_balance(name):
    u = repod.Marcher(BALANCES[name]()).run([], X, T, cells=73)
    assert np.abs(u - u[:, :1]).max() < 1e-13 * np.abs(u).max() and np.ptp(u[..., 0]) > 0.3


@pytest.mark.parametrize("name", ["channel", "boundary layer"])
def test_dg_keeps_a_balance_under_any_map(name):
    from dolfinx_repod.sources.dg.solver import FullModel
    from dolfinx_repod.training.options import SchemeOptions
    from dolfinx_repod.training.triangles.solver import discretise

    law, rng = statement_of(BALANCES[name]()), np.random.default_rng(0)
    scheme, mesh = discretise(law, replace(SchemeOptions(), degree=1)), Mesh.uniform(7, 5)
    constants = scheme.data_scales.constants(steady=False)
    model = FullModel(scheme.terms, constants, 0, mesh, 1, ALONE["comm"], None)
    model.set_problem(np.zeros(0), 0.02 * rng.normal(size=(2, 3, 3)))
    departure = rng.random((len(mesh), 3, len(law.state)))
    moved, still = (np.abs(model.residual(size * departure)).max() for size in (0.01, 0))
    model.close()
    assert still < 1e-11 * moved


def miss(law, cells):
    """The relative error of the momentum, against a fine run."""
    ours, fine = (repod.Marcher(law).run([], X, T, cells=n)[..., 1] for n in (cells, 3200))
    return np.abs(ours - fine).mean() / np.abs(fine).mean()


def test_a_faint_sound_is_as_accurate_under_gravity_as_without():
    flat = miss(air(gravity=0, pressure=1e-7), 200)
    assert miss(air(pressure=1e-7), 200) < 1.5 * flat
    assert miss(air(speed=1e-7, background=at_rest), 200) < 1.5 * flat


def test_the_estimate_sees_the_false_waves_of_a_law_with_no_background():
    truth = repod.Marcher(air(speed=1e-6, background=at_rest)).run([], X, T, cells=3200)[..., 1]
    found = repod.solve(air(speed=1e-6), cells=200, full_model="finite_volume", **ALONE)
    error = np.abs(found(X, T)[..., 1] - truth).mean() / np.abs(truth).mean()
    assert error > 0.1 and error / 3 < found.error_estimate


def test_a_flood_may_drain_the_background_and_keeps_its_volume():
    ours, fine = (repod.Marcher(channel(3.0)).run([], X, T, cells=n) for n in (200, 800))
    assert ours[..., 0].min() == 0 and np.abs(ours - fine).mean() < 0.01 * np.abs(fine).mean()
    assert ours[:, -1, 0].mean() == pytest.approx(ours[:, 0, 0].mean(), rel=1e-3)


def test_a_start_with_a_small_step_in_pressure_moves():
    def initial(x, mu):
        bubble = ufl.conditional(abs(x - 0.4) < 1e-3, 1e-3, 0)
        return GAS.conserved(ufl.exp(-3 * x), 0, ufl.exp(-3 * x) + bubble)

    assert statement_of(air(initial=initial)).problem.background is None


def test_a_contact_with_nothing_to_balance_is_no_background():
    def initial(x, mu):
        return GAS.conserved(ufl.conditional(x < 0.4, 1, 3), 0, 1)

    law = air(initial=initial, source=lambda u, x, t, mu: [0, -u[1], 0])
    assert statement_of(law).problem.background is None


@pytest.mark.parametrize(
    ("background", "cause"),
    [
        (lambda x, mu: GAS.conserved(1, 0, ufl.exp(-3 * x)), "flux and source of momentum differ"),
        (
            lambda x, mu: GAS.conserved(1, 0, ufl.conditional(x < 0.3, 5, 4) - 3 * x),
            "step at x=0.3",
        ),
    ],
)
def test_a_background_that_is_not_at_rest_is_refused(background, cause):
    with pytest.raises(repod.InputError, match=cause):
        air(background=background)


def test_an_insulated_rod_evens_out_though_its_start_is_steady_inside():
    stated = dict(flux=lambda u, x, t, mu: [0], diffusion=lambda u, du, x, t, mu: [du[0]])
    law = scalar(**stated, initial=lambda x, mu: [x], left=lambda u, t, mu: [u[0]])
    assert repod.Marcher(law).run([], X, 1.0, cells=50) == pytest.approx(0.5, abs=1e-3)


def test_a_model_keeps_its_background_through_a_file(tmp_path):
    def initial(x, mu):
        return [mu.lake - sill(x) + 0.01 * ufl.exp(-(((x - 200) / 80) ** 2)), 0]

    water, box = ShallowWater(1, bed=sill), dict(x=(0, 1000), t=(0, 50))
    law = state(water, **box, parameters={"lake": (4.9, 5.1)}, initial=initial)
    with pytest.raises(repod.InputError, match="DG cannot take a step"):
        repod.solve(law, [5.0], cells=50, full_model="dg", **ALONE)
    options = dict(cells=600, samples=4, registration=False)
    repod.train(law, **options, **ALONE).save(tmp_path / "lake.h5")
    model = repod.load(tmp_path / "lake.h5")
    ours, fine = model.solve([5.03]), repod.Marcher(law).run([5.03], 1000 * X, 50 * T, cells=3200)
    assert np.abs(ours(1000 * X, 50 * T) - fine)[..., 0].max() < 0.05 * 0.01
    assert ours["h"].integral(t=50.0) == pytest.approx(1000 * fine[:, -1, 0].mean(), rel=1e-3)
    assert "the bed has a step" in model.info["full_model"]["reason"]
    assert not model.info["unattained"]


def needle(z, width=1e-6):
    return ufl.exp(-((z / width) ** 2))


NARROW = {
    "the source": dict(source=lambda u, x, t, mu: [1e5 * needle(x - t - 0.1)]),
    "the flux": dict(
        flux=lambda u, x, t, mu: [u[0] * ufl.conditional(abs(x - 0.5) < 1e-6, 0.1, 1)]
    ),
    "the start": dict(initial=lambda x, mu: [1 + 1e4 * needle(x - 0.2)]),
    "the left side": dict(left=lambda u, t, mu: [1 + 1e3 * needle(t)]),
}


@pytest.mark.parametrize("name", NARROW)
def test_narrow_data_are_found_wherever_they_are(name):
    features = find_features(statement_of(scalar(**NARROW[name])), np.zeros((1, 0)))
    assert features and all(f.function == name and 1e-6 < f.width < 3e-6 for f in features)


def test_a_step_and_a_levee_are_not_narrow_but_a_gap_and_a_ditch_are():
    def find(bed):
        water = ShallowWater(2, bed=lambda x, y, mu: bed(x, y))
        start = dict(
            initial=lambda x, y, mu: [fill(ufl.conditional(x < 0.7, 1, 0), bed(x, y)), 0, 0]
        )
        law = state(water, x=(0, 1), y=(0, 1), t=(0, 1), **start)
        return [f.axis for f in find_features(statement_of(law), np.zeros((1, 0)))]

    assert find(lambda x, y: 2 * needle(x - 0.61)) == []
    assert find(lambda x, y: 2 * needle(x - 0.81) * (1 - needle(y - 0.3))) == [1]
    assert find(lambda x, y: 2 - needle(x - 0.81)) == [0]


def test_data_that_no_grid_sees_miss_the_tolerance():
    law = scalar(
        source=lambda u, x, t, mu: [mu.rate * needle(x - 0.3)], parameters={"rate": (1, 2)}
    )
    options = dict(cells=50, full_model="finite_volume", **ALONE)
    with pytest.warns(repod.AccuracyWarning, match="unknown: the source has a feature near x=0.3"):
        assert repod.solve(law, [1.5], 0.1, **options).error_estimate == 1
    with pytest.warns(repod.AccuracyWarning, match="unknown: the source"):
        model = repod.train(law, 0.1, samples=3, registration=False, **options)
    assert "not met" in str(model) and model.solve([1.5]).error_estimate >= 1


def test_a_bottleneck_between_the_first_grids_faces_holds_the_traffic():
    """It passes 0.3 at most, so the queue has u (1 − u/4) = 0.3."""

    def flux(u, x, t, mu):
        return [u[0] * (1 - u[0] / 4) * ufl.conditional(abs(x - 0.51234) < 3e-4, 0.3, 1)]

    found = repod.solve(scalar(flux=flux), cells=800, full_model="finite_volume", **ALONE)
    assert found(0.43, 1.0)[0] == pytest.approx(2 + np.sqrt(2.8), rel=0.03)


def test_exports_and_studies_of_a_model_have_its_background():
    from dolfinx_repod import reduction

    def initial(x, mu):
        return [mu.lake - SURVEY(x) + 0.01 * ufl.exp(-(((x - 200) / 80) ** 2)), 0]

    box = dict(x=(0, 1000), t=(0, 50), parameters={"lake": (4.9, 5.1)})
    law = state(ShallowWater(1, bed=SURVEY), **box, initial=initial)
    small = dict(cells=200, samples=3, degree=1, registration=False, full_model="finite_volume")
    model = repod.train(law, **small, **ALONE)
    found = model.solve([5.03])
    levels = [found.vector[..., 0] + SURVEY(found.nodes[..., 0])]
    for other in (reduction.pull_back(model, found), reduction.best_fit(model, found).solution):
        levels.append(other(1000 * X, 50 * T)[..., 0] + SURVEY(1000 * X))
    exported = found.to_dolfinx(ALONE["comm"])
    places = exported.function_space.tabulate_dof_coordinates()[:, 0].clip(0, 1000)
    levels.append(exported.x.array[::2] + SURVEY(places))
    assert all(np.abs(level - 5.035).max() < 0.01 for level in levels)

    pytest.importorskip("pymor")
    rom = model.to_pymor(grid=(20, 10))
    ours = rom.reductor.reconstruct(rom.solve(rom.parameters.parse([5.03])))
    assert ours.to_numpy() == pytest.approx(rom.reductor.sampled(found).to_numpy())
