"""An airfoil with eight parameters: the projection and the regression, against the full model.

The law and its limits are those of demos/airfoil_design.py. `--law` names a file that states
another `law` with the same names, such as one on another mesh. The gradient of the drag is compared
with central differences at one parameter, and each of its entries counts over its range.
"""

import argparse
import runpy
from functools import partial
from pathlib import Path

import numpy as np
from measuring import describe_cost, table, train_once

import dolfinx_repod as repod

DEMO = runpy.run_path(str(Path(__file__).parents[1] / "demos" / "airfoil_design.py"))
TESTS, STEP = 8, 0.05
SHARES = np.linspace(0, 1, 3001)


def compare(law: repod.Law, model: repod.Model, store: Path) -> str:
    stream, widths = DEMO["stream"], np.ptp(law.bounds, axis=1)
    mu = np.random.default_rng(77).uniform(*law.bounds.T, (TESTS, len(widths)))
    centre = law.bounds.mean(axis=1) + 0.15 * widths * [1, -1, 1, -1, 1, 1, -1, 1]
    steps = np.diag(STEP * widths)
    full = repod.solve(law, np.r_[mu, centre + steps, centre - steps], like=model, store=store)
    cp, (lift, drag, _) = full["cp"].along("airfoil", SHARES), stream.coefficients(full, "airfoil")
    slopes = np.subtract(*np.split(drag[TESTS:], 2)) / (2 * STEP)
    rows = [
        ["method", "cp on the wall", "lift, absolute", "drag, absolute", "gradient of the drag"]
    ]
    for method in ("projection", "regression"):
        ours = model.solve(mu, method=method)
        misses = np.abs(ours["cp"].along("airfoil", SHARES) - cp[:TESTS]).sum(axis=1)
        forces = np.array(stream.coefficients(ours, "airfoil")[:2]) - [lift[:TESTS], drag[:TESTS]]
        errors = (misses / np.abs(cp[:TESTS]).sum(axis=1)).mean(), *np.abs(forces).mean(axis=1)
        found = stream.coefficients_jacobian(model.solve(centre, method=method), "airfoil").drag
        gradient = np.linalg.norm(found * widths - slopes) / np.linalg.norm(slopes)
        name = method + ", the default" * (method == model.info["method"])
        rows.append([name, *(f"{error:.2e}" for error in errors), f"{gradient:.1%}"])
    return table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--law", type=Path, help="a Python file")
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps all solves")
    chosen = parser.parse_args()
    law = runpy.run_path(str(chosen.law))["law"] if chosen.law else DEMO["state_law"]()
    train = partial(repod.train, law, max_minutes=None, **DEMO["LIMITS"])
    model, used = train_once(chosen.output / "design.h5", train)
    counts = model.info["cost"]["solved"], len(model.modes), len(model.sampled_cells)
    header = ["training", "solves", "modes", "sampled cells"]
    print(table([header, [describe_cost(used), *map(str, counts)]]))
    print(compare(law, model, chosen.output / "design_solves"))


if __name__ == "__main__":
    main()
