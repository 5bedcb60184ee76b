"""Two laws whose fronts come and go: a nozzle's shock, and the reflection of a flume's jump.

The nozzle is that of demos/nozzle.py, with the outlet's pressure from 0.4, where the shock is at
the exit, to 0.99, where there is none. The flume is half of a supercritical channel that narrows.
The errors are those of each model's own validation, at parameters that training never saw.
"""

import argparse
import runpy
from functools import partial
from pathlib import Path

import ufl
from measuring import describe_cost, table, train_once

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater


def state_nozzle() -> repod.Law:
    demo = runpy.run_path(str(Path(__file__).parents[1] / "demos" / "nozzle.py"))
    gas = demo["gas"]
    return repod.SteadyLaw(
        fields=gas.fields,
        x=(0.0, 2.5),
        parameters={"flare": (0.8, 1.2), "outlet": (0.4, 0.99)},
        flux=gas.flux,
        source=demo["source"],
        left=gas.total_pressure_inlet(pressure=1.0, density=1.0),
        right=gas.pressure_outlet(lambda mu: mu.outlet),
        guess=lambda x, mu: gas.conserved(1.0, 0.1, 1.0),
        derived=gas.derived,
    )


def state_flume() -> repod.Law:
    water = ShallowWater(2)

    def bank(x, mu):
        return ufl.max_value(0, x - 10) * ufl.tan(mu.angle * ufl.pi / 180)

    return repod.SteadyLaw(
        fields=water.fields,
        x=(0.0, 40.0),
        y=(bank, 15.0),
        parameters={"froude": (2.5, 4.0), "angle": (5.0, 10.0)},
        flux=water.flux,
        left=water.inflow(1.0, lambda y, mu: (mu.froude * 9.81**0.5, 0.0)),
        right="open",
        bottom=water.wall,
        top=water.wall,
    )


RUNS = {"nozzle": (state_nozzle, 1e-3), "flume": (state_flume, 3e-3)}


def row(name: str, folder: Path) -> list[str]:
    state, tolerance = RUNS[name]
    train = partial(repod.train, state(), tolerance, max_minutes=None)
    model, used = train_once(folder / f"regimes_{name}.h5", train)
    info, error = model.info, model.info["validation"]["error"]
    kind = {"dg": "by DG", "finite_volume": "runs"}[info["full_model"]["name"]]
    errors = f"{error['mean']:.1e}, {error['worst']:.1e}"
    return [name, f"{tolerance:g}", f"{info['cost']['solved']} {kind}", errors, describe_cost(used)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=list(RUNS), help=", ".join(RUNS))
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps the models")
    chosen = parser.parse_args()
    header = ["law", "tolerance", "snapshots", "error: mean, worst", "training"]
    print(table([header, *(row(name, chosen.output) for name in chosen.runs)]))
