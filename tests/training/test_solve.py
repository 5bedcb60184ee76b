"""The full model, through `solve`."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from demos import finite_volume
from dolfinx_repod.cases import burgers, exact, shallow_water
from tests.models import ALONE, burgers_model


def test_the_tolerance_is_met_and_the_estimate_is_honest():
    mu = [1.22, 0.27]
    solution = repod.solve(burgers.law, mu, 2e-3, **ALONE)
    error = repod.error(solution, lambda x, t: exact.burgers(mu, x, t))
    assert error < 2e-3 and 0.5 < solution.error_estimate / error < 2


def test_a_solve_like_a_model_is_on_its_mesh_and_close_to_it():
    model, mu = burgers_model(), [[1.07, 0.33], [1.28, 0.26]]
    full, reduced = repod.solve(burgers.law, mu, like=model, **ALONE), model.solve(mu)
    assert np.allclose(full.row(1).nodes, reduced.row(1).nodes)
    assert np.all((repod.error(reduced, full) > 1e-6) & (repod.error(reduced, full) < 3e-3))


def test_a_solve_like_a_model_can_start_from_a_guess():
    asked, like = [], {"like": burgers_model(), **ALONE}

    def guess(x, t, mu):
        asked.append(len(x))
        return [2 * mu[0] * (x < 0.4)]

    cold = repod.solve(burgers.law, [1.07, 0.33], guess=guess, **like)
    assert asked and 0 < repod.error(cold, repod.solve(burgers.law, [1.07, 0.33], **like)) < 1e-4


def test_a_missed_tolerance_is_warned_of():
    with pytest.warns(repod.AccuracyWarning, match="above the tolerance") as caught:
        repod.solve(burgers.law, [1.1, 0.3], 1e-4, cells=200, **ALONE)
    assert caught[0].message.missed_tolerance


def test_missing_the_default_aim_for_a_small_wave_is_warned_of():
    law = repod.Law(
        fields=["u"],
        x=(0.0, 1.0),
        t=(0.0, 0.1),
        flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
        initial=lambda x, mu: [1.0],
        left=lambda u, t, mu: [1.05],
        right="open",
    )
    with pytest.warns(repod.AccuracyWarning, match="what moves of u.*above the tolerance 5"):
        solution = repod.solve(law, max_cells=32, **ALONE)
    assert solution.error_estimate < 1e-2


def test_a_failure_names_the_parameter_and_the_place():
    hopeless = {"snes_max_it": 0}
    with pytest.raises(repod.NumericalError, match=r"height=1.1, position=0.3;.* near x=.*, t="):
        repod.solve(burgers.law, [1.1, 0.3], cells=50, petsc_options=hopeless, **ALONE)


def test_the_base_flow_stays_without_a_surge():
    solution = repod.solve(shallow_water.law, [0.0, 0.1], **ALONE)
    assert repod.error(solution, lambda x, t: finite_volume.base_flow(x)) < 2e-3


def test_a_lake_stays_at_rest():
    bed, slope = shallow_water.bed, lambda x: -((x - 10) ** 3) * (shallow_water.bed(x) + 0.2) / 2
    lake = repod.Law(
        fields=["h", "q"],
        x=(0.0, 25.0),
        t=(0.0, 3.0),
        flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + 9.81 * u[0] ** 2 / 2],
        source=lambda u, x, t, mu: [0, -9.81 * u[0] * slope(x)],
        initial=lambda x, mu: [2 - bed(x), 0],
        left=lambda u, t, mu: [u[0], 0],
        right=lambda u, t, mu: [u[0], 0],
    )
    x = np.linspace(0, 25, 501)
    solution = repod.solve(lake, **ALONE)
    assert np.abs(solution["h"](x, 3.0) + finite_volume.bump(x) - 2).max() < 1e-3 * 2
    drift = np.abs(solution["h"](x[:, None], [0.5, 1.5, 2.5]).T + finite_volume.bump(x) - 2) / 2
    # The marched reference drifts more than DG does, and its error counts in the estimate.
    assert drift.mean() / 4 < solution.error_estimate < 2e-4


def channel(metre, second, factor):
    """A dam break with friction, in any units of length, time and the fields."""
    speed = metre / second

    def flux(u, x, t, mu):
        h, q = u[0] / factor / metre, u[1] / factor / metre / speed
        return [u[1], (q**2 / h + 9.81 * h**2 / 2) * factor * metre * speed**2]

    def initial(x, mu):
        return [(1.5 - mu.drop * ufl.tanh((x / metre - 500) / 40)) * factor * metre, 0]

    return repod.Law(
        fields=["h", "q"],
        x=(0.0, 1000 * metre),
        t=(0.0, 100 * second),
        parameters={"drop": (0.3, 0.5)},
        flux=flux,
        source=lambda u, x, t, mu: [0, -0.002 / second * u[1]],
        initial=initial,
        left=lambda u, t, mu: [u[0], 0],
        right="open",
    )


def test_units_change_nothing():
    x, t = np.random.default_rng(0).random((2, 20_000)) * [[1000], [100]]
    full, reduced = [], []
    for metre, second, factor in [(1.0, 1.0, 1.0), (1e-3, 1 / 3600, 1000.0)]:
        law, sizes = channel(metre, second, factor), factor * metre * np.array([1, metre / second])
        full.append(repod.solve(law, [0.42], cells=200, **ALONE)(x * metre, t * second) / sizes)
        reduced.append(repod.train(law, 4e-2, **ALONE).solve([0.42])(x * metre, t * second) / sizes)
    assert np.abs(full[0] - full[1]).max() < 1e-8
    assert np.all(
        np.abs(reduced[0] - reduced[1]).sum(axis=0) < 4e-2 * np.abs(reduced[0]).sum(axis=0)
    )


def test_five_fields_and_a_users_flux():
    speeds = [-0.5, -0.2, 0.0, 0.3, 0.6]
    law = repod.Law(
        fields=list("abcde"),
        x=(-2.0, 2.0),
        t=(0.0, 1.0),
        flux=lambda u, x, t, mu: [c * field for c, field in zip(speeds, u)],
        initial=lambda x, mu: [1 + ufl.exp(-4 * x**2)] * 5,
        left="open",
        right="open",
    )

    def damped(inner, outer, flux_inner, flux_outer, speed):
        parts = zip(inner, outer, flux_inner, flux_outer)
        return [(f + g) / 2 + 0.6 * speed * (u - w) for u, w, f, g in parts]

    solution = repod.solve(law, degree=1, cells=400, numerical_flux=damped, **ALONE)
    error = repod.error(
        solution, lambda x, t: 1 + np.exp(-4 * (x[:, None] - np.outer(t, speeds)) ** 2)
    )
    assert error < 1e-2


def carried(**changes):
    stated = {
        "fields": ["u"],
        "x": (0, 1),
        "t": (0, 0.5),
        "parameters": {"a": (1, 2)},
        "flux": lambda u, x, t, mu: [u[0]],
        "initial": lambda x, mu: [mu.a + x],
        "left": lambda u, t, mu: [mu.a - t],
        "right": "open",
    }
    return repod.Law(**{**stated, **changes})


def test_a_side_with_no_condition_is_named_and_is_no_missed_tolerance():
    with pytest.warns(repod.AccuracyWarning, match="left side has fewer conditions") as caught:
        repod.solve(carried(left=lambda u, t, mu: [u[0]]), [1.5], cells=32, **ALONE)
    assert not any(warning.message.missed_tolerance for warning in caught)


def test_a_saved_model_keeps_its_tables_ends_and_tells_of_its_sides(tmp_path):
    curve = repod.Table([0, 2.2], [0, 22])
    law = carried(right=lambda u, t, mu: [0.0], derived={"d": lambda u, *_: curve(u[0])})
    repod.train(law, cells=32, samples=3, registration=False, **ALONE).save(tmp_path / "m.h5")
    model = repod.load(tmp_path / "m.h5")
    assert "not attained   the right side's u by" in str(model) and "left side" not in str(model)
    low, high = model.solve([1.1])["d"], model.solve([2.0])["d"]
    assert low.integral() == pytest.approx(10 * 1.35 * 0.5, rel=0.03)
    assert low.max(0.5) == pytest.approx(16, rel=0.03)
    for read in (lambda: high(0.6, 0.1), lambda: high.max(0.6), lambda: high.jacobian(0.6, 0.1)):
        with pytest.raises(repod.InputError, match="covers 0 to 2.2, but is read at 2.* in d"):
            read()


def test_a_steady_start_is_solved_outside_the_box():
    law = carried(
        parameters={"a": (1.5, 1.501)},
        source=lambda u, x, t, mu: [-mu.a * u[0]],
        initial=repod.Steady(lambda x, mu: [1.0]),
        left=lambda u, t, mu: [1 / mu.a],
    )
    a, x = np.array([[1.5], [6.0]]), np.linspace(0.05, 0.3, 6)
    found = repod.solve(law, a, cells=200, **ALONE)["u"](x, 0.0)
    assert found == pytest.approx(np.exp(-a * x) / a, rel=5e-3)


def test_sums_of_400_terms():
    def series(value):
        return sum(value / (k + value) / (k + 1) for k in range(1, 401))

    law = carried(
        source=lambda u, x, t, mu: [series(u[0]) - series(mu.a + x - t)],
        initial=lambda x, mu: [mu.a + x],
    )
    assert repod.solve(law, [1.5], cells=32, **ALONE)(0.4, 0.2) == pytest.approx(1.7, rel=1e-3)


def test_an_option_with_no_effect_on_a_solve_is_warned_of():
    with pytest.warns(repod.AccuracyWarning, match="modes"):
        repod.solve(burgers.law, [1.1, 0.3], cells=32, modes=3, max_minutes=None, **ALONE)
