"""Run every benchmark and demo, and write their tables and pictures into docs/.

A step whose output is in the results folder is not run again, so the same command resumes. Its
tables replace those that follow the comments `<!-- step -->` in docs/figures.md, in order. The
peers are in requirements.txt, peers/su2.py and peers/anuga_flood.py.

Some steps read other people's data, which are not in this project, and are passed over without
`--data`. The help of flood.py, meshes.py, unstructured.py and design.py describes those files.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TABLE = r"(?:^\|.*\n)+"

ACCURACY = """burgers burgers:1e-3 burgers_source shallow_water shallow_water:1e-3
shallow_water_jump shallow_water_jump:2e-3 sod sod:5e-3 shock_reflection shock_reflection:2e-3
burgers:1e-3:finite_volume burgers:1e-4:finite_volume shallow_water:1e-3:finite_volume
sod:5e-3:finite_volume surveyed_channel:2e-3 traffic buckley_leverett acoustics water_hammer"""

STEPS = {
    "accuracy": f"accuracy.py {ACCURACY} --output OUT",
    "canals": "canals.py",
    "speed": "speed.py --output OUT",
    "marcher": "marcher.py",
    "shapes": "shapes.py --output OUT --su2 OUT/su2",
    "unstructured": "unstructured.py --output OUT --su2 OUT/su2 [--truth DATA/airfoil/fine.npz]",
    "planar": "planar.py --model OUT/radial_dam_break.h5",
    "airfoil": "airfoil.py --output OUT",
    "meshes": "meshes.py --airfoil DATA/airfoil/runs.npz DATA/airfoil/bumps.npz "
    "--flood DATA/malpasset/runs.npz --fronts tetrahedra surface",
    "large_meshes": "meshes.py --cells 100000 1000000",
    "flood": "flood.py gauges still anuga train --case DATA/malpasset --output OUT",
    "bowl": "flood.py bowl",
    "rivers": "rivers.py steady flood series --seed 2 --output OUT",
    "few_snapshots": "few_snapshots.py",
    "many_parameters": "many_parameters.py --output OUT",
    "design": "design.py --output OUT [--law DATA/airfoil/bumps.py]",
    "regimes": "regimes.py --output OUT",
    "scaling": "scaling.py --output OUT",
}
"""Each step's command, with OUT and DATA for the two folders. A bracket counts only with data."""
STEPS = {step: f"benchmarks/{command}" for step, command in STEPS.items()}

DEMOS = {
    "burgers": "burgers_0.001",
    "shallow_water": "shallow_water_0.001",
    "uncertainty": "shallow_water_0.001",
    "calibration": "shallow_water_0.001",
    "sod": "sod_default",
    "shock_reflection": "shock_reflection_default",
    "ramp": "shapes_ramp",
    "bump": "shapes_bump",
    "cylinder": "shapes_cylinder",
    "transonic": "unstructured_airfoil",
    "airfoil_design": "design",
    **dict.fromkeys("ring nozzle shape_optimisation flood_map flood_risk river".split()),
    **dict.fromkeys("fit_pyclaw fit_dam_break fit_airfoil".split()),
}
"""The benchmark's model that a demo can use, if there is one."""

for demo, model in DEMOS.items():
    given = f" --model OUT/{model}.h5" if model else ""
    STEPS[demo] = f"demos/{demo}.py --output OUT{given}"
STEPS["airfoil_design"] += " [--mesh DATA/airfoil/naca0012.msh]"


def run(step: str, folder: Path, data: Path | None) -> str | None:
    """What the step prints, or None if it lacks its data. Only one that ends well leaves output."""
    command, kept = re.sub(r"\[(.*)\]", r"\1" if data else "", STEPS[step]), folder / f"{step}.txt"
    if not kept.exists():
        if "DATA" in command and not data:
            return None
        print(f"running {step}", flush=True)
        places = {"OUT": str(folder), "DATA": str(data and data.resolve())}
        words = [re.sub("OUT|DATA", lambda key: places[key[0]], word) for word in command.split()]
        paths = [
            str(ROOT),
            str(ROOT / "benchmarks"),
            *os.environ.get("PYTHONPATH", "").split(os.pathsep),
        ]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}
        kept.write_bytes(
            subprocess.check_output([sys.executable, *words], cwd=ROOT, env=environment)
        )
    return kept.read_text()


def insert_tables(page: str, step: str, printed: str) -> str:
    comment, tables = f"<!-- {step} -->\n", re.findall(TABLE, printed, re.MULTILINE)
    if page.count(comment) != len(tables):
        raise SystemExit(f"{step} printed {len(tables)} tables for {page.count(comment)} places")
    place = re.compile(f"{comment}(?:{TABLE})?", re.MULTILINE)
    return place.sub(lambda _: comment + tables.pop(0), page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*", default=list(STEPS), help=", ".join(STEPS))
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps all the work")
    parser.add_argument("--data", type=Path, help="has the folders airfoil and malpasset")
    chosen, page = parser.parse_args(), ROOT / "docs/figures.md"
    if unknown := set(chosen.steps) - set(STEPS):
        parser.error(f"there is no step {min(unknown)!r}")
    folder = chosen.output.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    for step in chosen.steps:
        if (printed := run(step, folder, chosen.data)) is None:
            print(f"{step} needs --data, so its tables stay")
            continue
        page.write_text(insert_tables(page.read_text(), step, printed))
        if (picture := folder / f"{step}.png").exists():
            shutil.copy(picture, ROOT / "docs/figures")


if __name__ == "__main__":
    main()
