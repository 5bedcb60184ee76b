"""Mistakes that show in a law's data, and those that show only in a solution."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError
from ..numerics.formula import Formula, ordered
from ..numerics.mesh import SIDES
from ..numerics.tape import evaluate
from ..numerics.types import Array
from .data import check_range
from .statement import Statement


def _place(law: Statement, values: dict[str, Array], index: int) -> str:
    problem = law.problem
    labels = [*problem.axes, *problem.fields, *problem.box.names]
    keys = ["x", "y", *law.state, *(f"mu{k}" for k in range(len(problem.box)))]
    flat = np.broadcast_arrays(*(values[key] for key in keys))
    return ", ".join(f"{name}={v.flat[index]:.4g}" for name, v in zip(labels, flat, strict=True))


def _check_tables(formulas: Iterable[Formula], values: dict[str, Array], where: str) -> None:
    for node in ordered(formulas):
        if node.op == "lookup":
            check_range(node.data, evaluate(node.operands, values), where)


def check_law(law: Statement) -> None:
    """Try the law on the states that its initial and side data take over the parameter box."""
    volume = {"flux": [*law.flux[0], *law.flux[1]], "source": law.source}
    stated = {**law.sides, "initial": law.guess()}
    for name, values in law.data_samples().items():
        for label, formulas in {name: stated[name] or [], **volume}.items():
            # States are only guessed here, so tables of the state wait for a solution.
            fixed = [n for n in ordered(formulas) if n.op == "lookup" and law.is_data([n])]
            _check_tables(fixed, values, f" in {label}")
            state = np.array([values[key] for key in law.state])
            results = state if label == name else evaluate(formulas, values)
            bad = ~np.isfinite(results).all(axis=0)
            if bad.any():
                raise InputError(
                    f"{label} is not finite at {_place(law, values, int(bad.argmax()))}"
                )
        _check_speeds(law, values)
    _check_tables(
        [n for n in ordered(law.problem.derived.values()) if n.op == "lookup" and law.is_data([n])],
        law.data_samples()["initial"],
        " in a derived quantity",
    )


def _check_speeds(law: Statement, values: dict[str, Array]) -> None:
    for matrices in law.flux_jacobians(values):
        bad = ~np.isfinite(matrices).all(axis=(1, 2))
        if bad.any():
            place = _place(law, values, int(bad.argmax()))
            raise InputError(f"the flux has no derivative, and so no wave speeds, at {place}")
        speeds = np.linalg.eigvals(matrices)
        bad = np.abs(speeds.imag).max(axis=1) > 1e-3 * np.abs(speeds).max()
        if bad.any():
            index = int(bad.argmax())
            raise InputError(
                f"the law is not hyperbolic: its wave speeds {np.round(speeds[index], 4)} are "
                f"complex at {_place(law, values, index)}; check the signs in the flux"
            )


def check_solution(law: Statement, mu: Array, points: Array, state: Array, side: str = "") -> None:
    """Check `state` (n, D) at `points` (n, 2) of the unit square: on a side, or inside."""
    values = law.inputs(points, mu, state)
    where = f" by the solution for {law.problem.box.describe(mu)}"
    if not side:
        _check_tables([*law.flux[0], *law.flux[1], *law.source], values, where)
        return
    _check_tables(law.sides.get(side) or [], values, where)
    if law.steady and law.sides[side] is None:
        axis, end = divmod(SIDES.index(side), 2)
        outward = (2 * end - 1) * np.linalg.eigvals(law.flux_jacobians(values)[axis]).real
        entering = np.median(outward, axis=1) < -0.05 * np.abs(outward).max()
        if entering.mean() > 0.02:
            raise InputError(
                f"the solution flows in through the open {side} side at "
                f"{_place(law, values, int(entering.argmax()))}; state what enters there"
            )
