"""Find mistakes in a law: in its data before any solve, and in a solution afterwards.

The law is hyperbolic at a state u if the flux Jacobians ∂F_d/∂u have real eigenvalues, which are
its wave speeds. This is tested along each axis d, at the states that the data take. The checks are
ours. `values` always holds the inputs of the law's formulas by name, each of shape (n,).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..rounding import NOISE
from ..symbolic.formula import Formula
from ..symbolic.inputs import Kind, find_kinds
from ..symbolic.table_reads import TableReads
from ..symbolic.tape import evaluate
from ..types import Array
from .statement import Statement
from .tracing.steps import Derivative, find_step

_COMPLEX = 1e-3
"""A speed is complex if its imaginary part exceeds this share of the largest speed. Round-off alone
gives a repeated eigenvalue an imaginary part far above machine precision."""
_INFLOW_SPEED, _INFLOW_SHARE = 0.05, 0.02
"""An open side is an inflow if the median wave enters at over `_INFLOW_SPEED` of the largest speed,
on over `_INFLOW_SHARE` of its points. Less is taken for flow along the side, or for noise."""


def _describe_point(law: Statement, values: dict[str, Array], index: np.intp) -> str:
    problem = law.problem
    labels = [*problem.domain.axes, *problem.fields, *problem.box.names]
    places = problem.domain.inputs[: len(problem.domain.axes)]
    keys = [*places, *law.state, *law.parameters]
    flat = np.broadcast_arrays(*(values[key] for key in keys))
    return ", ".join(f"{name}={v.flat[index]:.4g}" for name, v in zip(labels, flat, strict=True))


def check_data_tables(
    law: Statement, formulas: Sequence[Formula], values: dict[str, Array], where: str
) -> None:
    """States are only guessed before a solve, so tables of the state wait for a solution."""
    TableReads(formulas, lambda node: 0.0 if law.is_data([node]) else np.inf).check(values, where)


def check_law(law: Statement, derivatives: Mapping[str, list[Derivative]]) -> None:
    """Try the law on the states that its initial and side data take over the parameter box.

    `derivatives` lists what each of the law's functions differentiates. Only a bed under water may
    have a step.
    """
    volume = {"flux": law.fluxes, "source": law.source}
    stated, samples = {**law.sides, "initial": law.guess()}, law.data_samples()
    for name, values in samples.items():
        for label, formulas in {name: stated[name] or [], **volume}.items():
            check_data_tables(law, formulas, values, f" in {label}")
            state = np.array([values[key] for key in law.state])
            results = state if label == name else evaluate(formulas, values)
            bad = ~np.isfinite(results).all(axis=0)
            if bad.any():
                place = _describe_point(law, values, bad.argmax())
                advice = f"; if that is unphysical, {_suggest_remedy(law, name)}" * (not bad.all())
                if label in volume and (state[:, bad.argmax()] == 0).any():
                    advice += "; a depth or density that may be zero needs positive=[its name]"
                raise InputError(f"{label} is not finite at {place}{advice}")
    _check_speeds(law, samples)
    for values in samples.values() if law.diffusion else ():
        _check_diffusion(law, values)
    derived = list(law.problem.derived.values())
    check_data_tables(law, derived, samples["initial"], " in a derived quantity")
    water = law.water
    for label, listed in derivatives.items():
        for taken in listed:
            if not (water and label == "source" and taken.formula is water.sloped):
                _check_derivative(law, label, taken, samples.get(label, samples["initial"]))


def _check_diffusion(law: Statement, values: dict[str, Array]) -> None:
    """Refuse a diffusion whose matrix has a negative eigenvalue: it would sharpen without bound."""
    matrices = law.diffusivities(values)
    bad = ~np.isfinite(matrices).all(axis=(0, 2, 3))
    if bad.any():
        place = _describe_point(law, values, bad.argmax())
        raise InputError(f"diffusion is not finite at {place}")
    rates = np.linalg.eigvals(matrices).real
    least = rates.min(axis=(0, 2))
    if least.min() < -NOISE * np.abs(rates).max():
        raise InputError(
            f"the diffusion is negative, {least.min():.3g}, at "
            f"{_describe_point(law, values, least.argmin())}; it is g in uₜ + fₓ = gₓ + s, "
            "so a viscosity ν gives [ν * du[0]]"
        )


def _check_derivative(
    law: Statement, label: str, taken: Derivative, values: dict[str, Array]
) -> None:
    """Refuse the derivative of a formula that has a step."""
    place = find_step(taken, values)
    if place is not None:
        domain = law.problem.domain
        name = dict(zip(domain.inputs, domain.axes)).get(taken.name, "its variable")
        raise InputError(
            f"in {label}: a step, where {name} is {place:.4g}, has no derivative; spread it over "
            "a short distance with ufl.tanh or a repod.Table (kind='pchip' for a second derivative)"
        )


def _suggest_remedy(law: Statement, name: str) -> str:
    data = f"the {name} side" if name in law.sides else "the guess" if law.steady else "initial"
    return f"correct {data}" + ", or narrow the parameters' ranges" * bool(len(law.problem.box))


def _check_speeds(law: Statement, samples: dict[str, dict[str, Array]]) -> None:
    """Refuse complex wave speeds. Blame the flux if they are real nowhere, and else the data."""
    faults, somewhere_real = [], False
    for name, values in samples.items():
        jacobians = law.flux_jacobians(values)
        bad = ~np.isfinite(jacobians).all(axis=(0, 2, 3))
        if bad.any():
            place = _describe_point(law, values, bad.argmax())
            raise InputError(
                f"the flux has no derivative, and so no wave speeds, at {place}; "
                f"if that is unphysical, {_suggest_remedy(law, name)}"
            )
        speeds = np.linalg.eigvals(jacobians)
        imaginary = np.abs(speeds.imag).max(axis=2)
        bad = imaginary > _COMPLEX * np.abs(speeds).max(axis=(1, 2))[:, None]
        somewhere_real |= not bad.any(axis=0).all()
        if bad.any():
            axis, index = np.unravel_index((bad * imaginary).argmax(), bad.shape)
            place = _describe_point(law, values, index)
            faults.append((name, np.round(speeds[axis, index], 4), place))
    for name, worst, place in faults[:1]:
        if somewhere_real:
            raise InputError(
                f"the data are unphysical at {place}: the law is not hyperbolic there, with wave "
                f"speeds {worst}, though it is elsewhere; {_suggest_remedy(law, name)}"
            )
        raise InputError(
            f"the law is not hyperbolic: its wave speeds {worst} are complex at {place}; "
            "check the signs in the flux"
        )


def check_solution(law: Statement, mu: Array, points: Array, state: Array, side: str = "") -> None:
    """Check `state` (n, D) at `points` (n, 2) of the unit square: on a side, or inside."""
    values = law.side_inputs(points, side, mu, state)
    where = f" by the solution for {law.problem.box.describe(mu)}"
    if not side:
        start = [] if law.steady or law.settles else law.guess()
        TableReads([*law.fluxes, *law.source, *start]).check(values, where)
        return
    TableReads(law.sides.get(side) or []).check(values, where)
    if law.steady and law.sides[side] is None:
        outward = speeds = law.outward_speeds(side, values)
        if Kind.NORMAL in find_kinds(law.problem.domain.normal(side)[0]):
            # Normals that are sampled are not exact, so a stream along the side would enter.
            speeds = law.wave_speeds(values)
        entering = np.median(outward, axis=1) < -_INFLOW_SPEED * np.abs(speeds).max()
        if entering.mean() > _INFLOW_SHARE:
            raise InputError(
                f"the solution flows in through the open {side} side at "
                f"{_describe_point(law, values, entering.argmax())}; state what enters there"
            )
