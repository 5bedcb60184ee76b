"""How training grows with the parameters: Burgers' equation with ever more terms in its source.

The terms are sines whose heights fall as 1/k, as those of a random walk do. With `--bumps` they are
bumps that narrow and grow as they multiply, so that every parameter matters as much as the others.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import ufl
from measuring import grid, mean_error, table, unseen

import dolfinx_repod as repod


def build_law(count: int, bumps: bool = False) -> repod.Law:
    terms = count - 2
    ranges = {f"term{k}": (-0.3, 0.3) for k in range(terms)}

    def shape(k, x):
        if bumps:
            return terms**0.5 * ufl.exp(-((terms * x - k - 0.5) ** 2))
        return 2 * ufl.sin((k + 1) * np.pi * x) / (k + 1)

    def source(u, x, t, mu):
        return [sum(getattr(mu, name) * shape(k, x) for k, name in enumerate(ranges))]

    return repod.Law(
        fields=["u"],
        x=(0.0, 1.0),
        t=(0.0, 0.4),
        parameters={"inflow": (1.6, 2.4), "ahead": (0.4, 0.8), **ranges},
        flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
        source=source,
        initial=lambda x, mu: [ufl.conditional(x < 0.15, mu.inflow, mu.ahead)],
        left=lambda u, t, mu: [mu.inflow],
        right="open",
    )


def measure(law: repod.Law, model: repod.Model, method: str | None = None) -> float:
    mu, points, marcher = unseen(law, 20), grid(law), repod.Marcher(law)
    truth = np.array([marcher.run(row, *points, cells=2000) for row in mu])
    return mean_error(model.solve(mu, method=method)(*points), truth)


def row(count: int, bumps: bool, tolerance: float, folder: Path) -> list[str]:
    law, began = build_law(count, bumps), time.process_time()
    model = repod.train(law, tolerance)
    seconds = time.process_time() - began
    model.save(folder / f"{'bumps' if bumps else 'sines'}_{count}.h5")
    errors = [f"{measure(law, model, method):.1e}" for method in (None, "regression")]
    modes = f"{len(model.modes)} + {len(model.map_modes)}"
    return [str(count), *errors, modes, str(model.info["cost"]["solved"]), f"{seconds:.0f} s"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[4, 8, 16, 32])
    parser.add_argument("--bumps", action="store_true")
    parser.add_argument("--tolerance", type=float, default=1e-2)
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps the models")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    rows = [row(count, chosen.bumps, chosen.tolerance, chosen.output) for count in chosen.counts]
    print(table([["parameters", "error", "by regression", "modes", "solved", "training"], *rows]))
