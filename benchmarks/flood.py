"""The Malpasset dam break on its own mesh: the marcher, ANUGA, and a trained model.

    python benchmarks/flood.py FOLDER gauges still train [--store FOLDER]
    python benchmarks/flood.py FOLDER anuga --python ENV/bin/python [--until SECONDS]

FOLDER has `flood.py`, which states the `law` with its `mesh` and `bed`; `valley.npz` with the
`points`, `triangles`, `bed` and `in_lake`; and `gauges.csv` with each gauge's name, x, y, highest
level and arrival. The mesh is that of TELEMAC's example. Times are CPU seconds on one rank.
"""

import argparse
import runpy
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater

EVENT = {"lake": 100.0, "manning": 0.033}


def measure(task, repeats=1):
    began = time.process_time()
    results = [task() for _ in range(repeats)]
    return results[-1], (time.process_time() - began) / repeats


def gauges(case, arguments):
    table = np.genfromtxt(arguments.folder / "gauges.csv", delimiter=",", skip_header=1)
    (_, x, y, levels, arrivals), t = table.T, np.arange(0.0, 1801.0)
    marcher = repod.Marcher(case["law"])
    marcher.run(EVENT, x, y, 1.0)
    fields, seconds = measure(lambda: marcher.run(EVENT, x, y, t[:, None]))
    highest = fields[..., 0].max(axis=0) + case["bed"](x, y)
    lags = t[(fields[..., 0] > 0.1).argmax(axis=0)] / arrivals - 1
    print(f"a run takes {seconds:.1f} s")
    print(f"highest levels {highest.round(1)}, off by {np.abs(highest - levels).mean():.2f} m")
    print(f"arrivals off by {lags.round(2)}; from the second on by {np.abs(lags[1:]).max():.0%}")


def still(case, arguments):
    mesh, bed, level = case["mesh"], case["bed"], 30.0
    water = ShallowWater(2, bed=bed, manning=0.033)
    law = repod.Law(
        fields=water.fields,
        mesh=mesh,
        t=(0, arguments.until),
        flux=water.flux,
        source=water.source,
        initial=lambda x, y, mu: [ufl.max_value(level - bed(x, y), 0), 0, 0],
        sides={"boundary": water.wall},
        positive=["h"],
    )
    seen = repod.Marcher(law).envelope(None)
    ranges = [(seen.max[name] - seen.min[name]).max() for name in water.fields]
    print(
        f"filled to {level:g} m, h moves by {ranges[0]:.0e} m and q by {max(ranges[1:]):.0e} m²/s"
    )


def anuga(case, arguments):
    mesh, t = case["mesh"], np.arange(0, arguments.until + 1, 4.0)
    marcher, (x, y) = repod.Marcher(case["law"]), mesh.centres.T
    start = marcher.run(EVENT, x, y, 1e-9)[:, 0]
    ours, seconds = measure(lambda: marcher.run(EVENT, x, y, t[-1])[:, 0])
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("in.npz", "out.npz")]
        valley = np.load(arguments.folder / "valley.npz")
        np.savez(paths[0], **valley, depth=start, manning=EVENT["manning"], t=t)
        script = Path(__file__).parent / "peers" / "anuga_flood.py"
        subprocess.run([arguments.python, script, *paths], check=True)
        theirs = dict(np.load(paths[1]))
    gap = np.abs(ours - theirs["depths"][-1]) @ mesh.sizes / (ours @ mesh.sizes)
    print(f"to {t[-1]:g} s: {seconds:.1f} s, and ANUGA {theirs['seconds']:.1f} s")
    print(f"the depths then differ by {gap:.1e} in L¹")


def train(case, arguments):
    law, mesh = case["law"], case["mesh"]
    options = {"store": arguments.store, "max_minutes": None}
    model, seconds = measure(lambda: repod.train(law, **options))
    print(model.summary(), f"\ntraining takes {seconds / 60:.1f} minutes", flush=True)
    if arguments.store:
        model.save(arguments.store / "flood.h5")
    rng, (x, y), marcher = np.random.default_rng(5), mesh.centres.T, repod.Marcher(law)
    for mu in rng.uniform(*law.bounds.T, (arguments.tests, 2)):
        # The greatest depth is that of all the run's steps, and these times are no frames.
        t = np.r_[0, np.sort(rng.uniform(0, 1800, 20))]
        truth, run = measure(lambda mu=mu, t=t: marcher.run(mu, x, y, t[:, None])[..., 0])
        top, depth = marcher.envelope(mu).max["h"], model.solve(mu)["h"]
        ours, our_top = depth(x, y, t[:, None]), depth.max(x, y)
        land = mesh.sizes * (truth[0] < 1e-6)
        flooded = land * (np.maximum(top, our_top) > 0.01)
        both, either = (f(top > 0.3, our_top > 0.3) @ land for f in (np.minimum, np.maximum))
        volumes = truth[1:] @ land
        print(
            f"{mu.round(3)}: depth {(np.abs(ours - truth) @ land).sum() / volumes.sum():.1e}, "
            f"greatest depth {np.sqrt((our_top - top) ** 2 @ flooded / flooded.sum()):.3f} m, "
            f"success {both / either:.3f}, "
            f"volume {np.abs(ours[1:] @ land - volumes).sum() / volumes.sum():.2%}",
            flush=True,
        )
    one = measure(lambda: model.solve(mu)["h"].max(x, y), 100)[1]
    draws = rng.uniform(*law.bounds.T, (10_000, 2))
    many = measure(lambda: model.solve(draws)["h"].exceedance(0.3, x, y))[1]
    print(f"a run {run:.1f} s; a map 1/{run / one:,.0f} of that; 10,000 draws {many / run:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gauges, still, anuga, train)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--python", help="that of an environment with ANUGA")
    parser.add_argument("--until", type=float, default=1800.0, help="for still and anuga")
    parser.add_argument("--store", type=Path, help="keeps the runs and the model")
    parser.add_argument("--tests", type=int, default=4)
    arguments = parser.parse_args()
    case = runpy.run_path(str(arguments.folder / "flood.py"))
    for name in arguments.parts:
        parts[name](case, arguments)
