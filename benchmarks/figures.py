"""Run every benchmark and demo, and write their tables and pictures into docs/.

A step whose output is in the results folder is not run again, so the same command resumes. Its
tables replace those that follow the comments `<!-- step -->` in docs/figures.md, in order. The
peers are in requirements.txt and peers/su2.py.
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
    "accuracy": (1, f"benchmarks/accuracy.py {ACCURACY} --output OUT"),
    "canals": (1, "benchmarks/canals.py"),
    "speed": (1, "benchmarks/speed.py --output OUT"),
    "marcher": (1, "benchmarks/marcher.py"),
    "shapes": (2, "benchmarks/shapes.py --output OUT --su2 OUT/su2"),
    "unstructured": (1, "benchmarks/unstructured.py --output OUT --su2 OUT/su2"),
    "planar": (2, "benchmarks/planar.py --model OUT/radial_dam_break.h5"),
    "airfoil": (1, "benchmarks/airfoil.py --output OUT"),
    "steady_rivers": (1, "benchmarks/rivers.py steady"),
    "few_snapshots": (1, "benchmarks/few_snapshots.py"),
    "many_parameters": (1, "benchmarks/many_parameters.py --output OUT"),
    "scaling": (1, "benchmarks/scaling.py --output OUT"),
}
"""The ranks and the arguments of each step. OUT stands for the results folder."""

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
    **dict.fromkeys(["ring", "nozzle", "shape_optimisation", "flood_map", "airfoil_design"]),
}
"""The benchmark's model that a demo can use, if there is one."""

for demo, model in DEMOS.items():
    given = f" --model OUT/{model}.h5" if model else ""
    STEPS[demo] = (1 if model else 2, f"demos/{demo}.py --output OUT{given}")
for demo in ("fit_pyclaw", "fit_dam_break", "fit_airfoil", "flood_risk", "river"):
    STEPS[demo] = (1, f"demos/{demo}.py --output OUT")


def run(step: str, folder: Path) -> str:
    """What the step prints. Only a step that ends well leaves its output."""
    (ranks, arguments), kept = STEPS[step], folder / f"{step}.txt"
    if not kept.exists():
        print(f"running {step}", flush=True)
        python = ["mpirun", "-n", str(ranks), sys.executable, "-m", "mpi4py"]
        words = [word.replace("OUT", str(folder)) for word in arguments.split()]
        command = [*(python if ranks > 1 else [sys.executable]), *words]
        environment = {**os.environ, "PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'benchmarks'}"}
        kept.write_bytes(subprocess.check_output(command, cwd=ROOT, env=environment))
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
    chosen, page = parser.parse_args(), ROOT / "docs/figures.md"
    if unknown := set(chosen.steps) - set(STEPS):
        parser.error(f"there is no step {min(unknown)!r}")
    folder = chosen.output.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    for step in chosen.steps:
        printed = run(step, folder)
        page.write_text(insert_tables(page.read_text(), step, printed))
        if (picture := folder / f"{step}.png").exists():
            shutil.copy(picture, ROOT / "docs/figures")


if __name__ == "__main__":
    main()
