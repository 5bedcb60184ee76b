"""Floods on a mesh: Thacker's bowl; and the Malpasset dam break by the marcher, ANUGA and a model.

    python benchmarks/flood.py bowl
    python benchmarks/flood.py gauges still train --case FOLDER [--output FOLDER]
    python benchmarks/flood.py anuga --case FOLDER --python ENV/bin/python [--until SECONDS]

The case has `flood.py`, which states the `law` with its `mesh` and `bed`; `valley.npz` with the
`points`, `triangles`, `bed` and `in_lake`; and `gauges.csv` with each gauge's name, x, y, highest
level and arrival. The mesh is that of TELEMAC's example. Times are CPU seconds on one rank.
"""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import ufl
from measuring import describe_cost, duration, ratio, seconds, table, train_once, unseen

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.domain.meshes import disc  # noqa: E402

EVENT, END = {"lake": 100.0, "manning": 0.033}, 1800.0
DEPTH, RADIUS, SHIFT, SWING = 0.1, 0.6, 0.2, 0.22
RATE = np.sqrt(2 * 9.81 * DEPTH) / RADIUS


def measure(task):
    began = time.process_time()
    return task(), time.process_time() - began


def state_basin(mesh, bed, level, end, velocity=(0, 0), manning=0.0):
    water = ShallowWater(2, bed=lambda x, y, mu: bed(x, y), manning=manning)

    def initial(x, y, mu):
        return water.conserved(ufl.max_value(level(x, y) - bed(x, y), 0), velocity)

    parts = {"fields": water.fields, "flux": water.flux, "source": water.source, "positive": ["h"]}
    return repod.Law(
        **parts, mesh=mesh, t=(0, end), initial=initial, sides={"boundary": water.wall}
    )


def bowl(_):
    """Both solutions of Thacker (1981) are back at their start after 2π/RATE."""
    rings, stretch = [12, 24, 48, 96], (1 + SWING) / (1 - SWING)

    def bed(x, y):
        return DEPTH * ((x * x + y * y) / RADIUS**2 - 1)

    def paraboloid(x, y):
        return DEPTH * (stretch**0.5 - 1 - (x * x + y * y) / RADIUS**2 * (stretch - 1))

    def plane(x, y):
        return SHIFT * DEPTH / RADIUS**2 * (2 * x - SHIFT)

    rows = [["surface", *(f"{count} rings" for count in rings), "order"]]
    for level, speed in ((paraboloid, 0), (plane, SHIFT * RATE)):
        errors, end = [], 2 * np.pi / RATE
        for mesh in map(disc, rings):
            (x, y), law = mesh.centres.T, state_basin(mesh, bed, level, end, (0, speed))
            exact = (level(x, y) - bed(x, y)).clip(0)
            found = repod.Marcher(law).run(None, x, y, end)[:, 0]
            errors.append(np.abs(found - exact) @ mesh.sizes / (exact @ mesh.sizes))
        order = -np.polyfit(np.log(rings), np.log(errors), 1)[0]
        rows.append([level.__name__, *(f"{error:.1e}" for error in errors), f"{order:.2f}"])
    return rows


def load_case(arguments):
    return runpy.run_path(str(arguments.case / "flood.py"))


def gauges(arguments):
    case, t = load_case(arguments), np.arange(END + 1)
    listed = np.loadtxt(arguments.case / "gauges.csv", str, delimiter=",", skiprows=1)
    x, y, levels, arrivals = listed[:, 1:].T.astype(float)
    depths = repod.Marcher(case["law"]).run(EVENT, x, y, t[:, None])[..., 0]
    misses = depths.max(axis=0) + case["bed"](x, y) - levels
    lags = t[(depths > 0.1).argmax(axis=0)] / arrivals - 1
    return [
        ["off at", *listed[:, 0], "mean size"],
        ["highest level, m", *(f"{z:+.1f}" for z in misses), f"{np.abs(misses).mean():.2f}"],
        ["arrival of 0.1 m", *(f"{z:+.0%}" for z in lags), f"{np.abs(lags).mean():.0%}"],
    ]


def still(arguments):
    case, rows = load_case(arguments), [["filled to", "the depth moves by", "the discharge by"]]
    for level in (30.0, 55.0):
        law = state_basin(case["mesh"], case["bed"], lambda x, y, z=level: z, END, manning=0.033)
        seen = repod.Marcher(law).envelope(None)
        depth, *flows = ((seen.max[name] - seen.min[name]).max() for name in ("h", "q_x", "q_y"))
        rows.append([f"{level:g} m", f"{depth:.0e} m", f"{max(flows):.0e} m²/s"])
    return rows


def anuga(arguments):
    case, t = load_case(arguments), np.array([0, arguments.until])
    marcher, mesh = repod.Marcher(case["law"]), case["mesh"]
    start = marcher.run(EVENT, *mesh.centres.T, 1e-9)[:, 0]
    ours, spent = measure(lambda: marcher.run(EVENT, *mesh.centres.T, t[-1])[:, 0])
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("in.npz", "out.npz")]
        valley = np.load(arguments.case / "valley.npz")
        np.savez(paths[0], **valley, depth=start, manning=EVENT["manning"], t=t)
        script = Path(__file__).parent / "peers" / "anuga_flood.py"
        subprocess.run([arguments.python, script, *paths], check=True)
        theirs = dict(np.load(paths[1]))
    gap = np.abs(ours - theirs["depths"][-1]) @ mesh.sizes / (ours @ mesh.sizes)
    times = duration(spent), duration(theirs["seconds"]), ratio(theirs["seconds"] / spent)
    return [
        ["the first", "marcher", "ANUGA", "ratio", "the depths differ by"],
        [f"{t[-1]:g} s", *times, f"{gap:.1e}"],
    ]


def score(model, marcher, mesh, mu, t):
    """The errors on land that starts dry, at times `t` from the start; and a run's seconds."""
    x, y = mesh.centres.T
    truth, depth = marcher.run(mu, x, y, t[:, None])[..., 0], model.solve(mu)["h"]
    top, run = measure(lambda: marcher.envelope(mu).max["h"])
    ours, our_top, land = depth(x, y, t[:, None]), depth.max(x, y), mesh.sizes * (truth[0] < 1e-6)
    flooded, volumes = land * (np.maximum(top, our_top) > 0.01), truth[1:] @ land
    both, either = (f(top > 0.3, our_top > 0.3) @ land for f in (np.minimum, np.maximum))
    return [
        (np.abs(ours - truth)[1:] @ land).sum() / volumes.sum(),
        np.sqrt((our_top - top) ** 2 @ flooded / flooded.sum()),
        both / either,
        np.abs(ours[1:] @ land - volumes).sum() / volumes.sum(),
        run,
    ]


def train(arguments):
    """With no limit on the time, so that other load on the machine changes nothing."""
    case, rng = load_case(arguments), np.random.default_rng(5)
    law, mesh = case["law"], case["mesh"]
    path = arguments.output / "malpasset.h5"
    model, used = train_once(path, lambda: repod.train(law, max_minutes=None))
    marcher, tests = repod.Marcher(law), unseen(law, arguments.tests)
    times = (np.r_[0, END * (np.arange(20) + rng.random(20)) / 20] for _ in tests)
    scores = np.array([score(model, marcher, mesh, mu, t) for mu, t in zip(tests, times)])
    (x, y), draws, run = mesh.centres.T, unseen(law, 10_000), scores[:, -1].mean()
    one = seconds(lambda: model.solve(tests[0])["h"].max(x, y))
    many = seconds(lambda: model.solve(draws)["h"].exceedance(0.3, x, y))
    labels = [*(f"{lake:.1f} m, {manning:.4f}" for lake, manning in tests), "mean"]
    rows = [["lake, n", "depth, L¹", "greatest depth, RMS", "success at 0.3 m", "volume"]]
    for label, (a, b, c, d, _) in zip(labels, [*scores, scores.mean(axis=0)]):
        rows.append([label, f"{a:.1e}", f"{b:.3f} m", f"{c:.3f}", f"{d:.2%}"])
    print(table(rows))
    runs, missed = len(model.training["samples"]), model.info["validation"]["limit"]
    return [
        ["training", "a run", "a map of the greatest depth", "exceedance from 10,000 draws"],
        [
            f"{describe_cost(used)}; {runs} runs, tolerance {'missed' if missed else 'met'}",
            duration(run),
            f"{duration(one)}: {ratio(run / one)} times faster",
            duration(many),
        ],
    ]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bowl, gauges, still, anuga, train)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--case", type=Path, default=Path("malpasset"), help="its folder")
    parser.add_argument("--python", default=os.environ.get("ANUGA_PYTHON"), help="with ANUGA")
    parser.add_argument("--until", type=float, default=180.0, help="how long ANUGA is compared")
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps the model")
    parser.add_argument("--tests", type=int, default=4, help="the new parameters")
    chosen = parser.parse_args()
    for name in chosen.parts:
        print(table(parts[name](chosen)), flush=True)
