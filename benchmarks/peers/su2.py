"""SU2 on the cases `ramp`, `bump` and `cylinder`: second order, implicit, on structured grids.

It shares no code with the package. SU2 brings an MPI of its own, so install it apart:

    micromamba create -p ~/su2 -c conda-forge su2
    export SU2_RUN=~/su2/bin

Each run starts from the one on half as many cells, and is kept in a folder. As in the cases, the
stream has a density and a speed of sound of one.
"""

import hashlib
import os
import resource
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

GAMMA = 1.4
COARSEST = 8
"""Grids are halved down to this many cells, where the run starts from the uniform stream."""
CONVERGED, MOST_STEPS = 1e-5, 3000
"""A run stops when the root mean square of the density's residual, times cells², is this small."""
BEYOND = 9 / 8
"""The cylinder's grid goes this far round. SU2's outflow is of first order, and from there it
cannot spoil the front."""

SETTINGS = {
    "SOLVER": "EULER",
    "GAMMA_VALUE": GAMMA,
    "GAS_CONSTANT": 1.0,
    "FREESTREAM_PRESSURE": 1 / GAMMA,
    "FREESTREAM_TEMPERATURE": 1 / GAMMA,
    "NUM_METHOD_GRAD": "WEIGHTED_LEAST_SQUARES",
    "TIME_DISCRE_FLOW": "EULER_IMPLICIT",
    "LINEAR_SOLVER": "FGMRES",
    "LINEAR_SOLVER_PREC": "ILU",
    "LINEAR_SOLVER_ERROR": 0.1,
    "LINEAR_SOLVER_ITER": 10,
    "CONV_FIELD": "RMS_DENSITY",
    "CONV_STARTITER": 5,
    "MESH_FILENAME": "mesh.su2",
    "READ_BINARY_RESTART": "NO",
    "SOLUTION_FILENAME": "start",
    "RESTART_FILENAME": "end",
    "OUTPUT_FILES": "(RESTART_ASCII)",
    "OUTPUT_WRT_FREQ": 10**6,
    "HISTORY_OUTPUT": "(ITER, RMS_RES)",
}
SCHEMES = {
    "ramp": {
        "CONV_NUM_METHOD_FLOW": "ROE",
        "MUSCL_FLOW": "YES",
        "SLOPE_LIMITER_FLOW": "VAN_ALBADA_EDGE",
        "CFL_NUMBER": 20,
    },
    "bump": {"CONV_NUM_METHOD_FLOW": "JST", "CFL_NUMBER": 200},
    "cylinder": {
        "CONV_NUM_METHOD_FLOW": "ROE",
        "MUSCL_FLOW": "YES",
        "SLOPE_LIMITER_FLOW": "VENKATAKRISHNAN_WANG",
        "ENTROPY_FIX_COEFF": 0.3,
        "CFL_NUMBER": 10,
    },
}
"""At the bow shock JST loses 2% of the total pressure, and AUSM, HLLC and SLAU2 stall. Roe's flux
converges there once a strong entropy fix prevents the carbuncle."""


@dataclass(frozen=True)
class Flow:
    """`points` (m, n, 2) and conserved `state` (m, n, 4) at the nodes; the wall is at [:, 0].

    `seconds` is SU2's CPU time, with that of the coarser runs, and `residual` what was left.
    """

    points: np.ndarray
    state: np.ndarray
    seconds: float
    residual: float
    steps: int

    @property
    def wall(self) -> tuple[np.ndarray, np.ndarray]:
        """The wall's points (m, 2), and the pressure (m,) there."""
        return self.points[:, 0], self.pressure[:, 0]

    @property
    def pressure(self) -> np.ndarray:
        return find_pressure(self.state)


def find_pressure(state: np.ndarray) -> np.ndarray:
    density, mx, my, energy = np.moveaxis(state, -1, 0)
    return (GAMMA - 1) * (energy - (mx**2 + my**2) / (2 * density))


def build_grid(case: str, mu: np.ndarray, cells: int) -> np.ndarray:
    """Nodes (m, n, 2), with `cells` from the wall outwards, and a multiple of that along it."""
    along = round({"ramp": 1.5, "bump": 4, "cylinder": BEYOND}[case] * cells)
    s, r = np.linspace(0, 1, along + 1)[:, None], np.linspace(0, 1, cells + 1)
    if case == "cylinder":  # cells at the wall are a third of the mean size
        s, r = BEYOND * s, np.expm1(2 * r) / np.expm1(2)
        cos, sin = np.cos(s * np.pi / 2), np.sin(s * np.pi / 2)
        x, y = -(1 + 1.3 * r) * cos, (1 - r) * sin + 5.0 * r * s
    elif case == "ramp":
        x = 1.5 * s
        floor = np.maximum(x - 0.5, 0) * np.tan(np.radians(mu[1]))
        y = floor + (1.2 - floor) * r
    else:  # cells at the crest are about a quarter of the mean size each way
        x = 1.5 * np.sinh(3 * (2 * s - 1)) / np.sinh(3)
        floor = mu[0] * np.exp(-25 * x**2)
        y = floor + (0.8 - floor) * np.expm1(2.5 * r) / np.expm1(2.5)
    return np.stack(np.broadcast_arrays(x, y), axis=-1)


def state_sides(case: str, mu: np.ndarray) -> dict[str, object]:
    """The stream and the sides. The wall runs from the side `first` to `last`, facing `outer`."""
    p = 1 / GAMMA
    if case == "bump":
        heating = 1 + (GAMMA - 1) / 2 * mu[1] ** 2
        totals = f"{p * heating}, {p * heating ** (GAMMA / (GAMMA - 1))}"
        return {
            "MACH_NUMBER": mu[1],
            "MARKER_EULER": "(wall, outer)",
            "INLET_TYPE": "TOTAL_CONDITIONS",
            "MARKER_INLET": f"(first, {totals}, 1, 0, 0)",
            "MARKER_OUTLET": f"(last, {p})",
        }
    sides = {"MACH_NUMBER": mu[0], "MARKER_EULER": "(wall)", "MARKER_SUPERSONIC_OUTLET": "(last)"}
    if case == "ramp":
        return sides | {"MARKER_FAR": "(first, outer)"}
    return sides | {"MARKER_FAR": "(outer)", "MARKER_SYM": "(first)"}


def write_mesh(path: Path, points: np.ndarray) -> None:
    """SU2's own format, in which 9 is a quadrilateral and 3 a line."""
    node = np.arange(points[..., 0].size).reshape(points.shape[:2])
    corners = [node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]]
    sides = {"wall": node[:, 0], "outer": node[:, -1], "first": node[0], "last": node[-1]}
    with path.open("w") as file:
        file.write(f"NDIME= 2\nNELEM= {corners[0].size}\n")
        np.savetxt(file, np.reshape(corners, (4, -1)).T, "9 %d %d %d %d")
        file.write(f"NPOIN= {node.size}\n")
        np.savetxt(file, points.reshape(-1, 2))
        file.write(f"NMARK= {len(sides)}\n")
        for name, line in sides.items():
            file.write(f"MARKER_TAG= {name}\nMARKER_ELEMS= {len(line) - 1}\n")
            np.savetxt(file, np.transpose([line[:-1], line[1:]]), "3 %d %d")


def write_start(path: Path, points: np.ndarray, coarse: Flow) -> None:
    old, new = ([np.linspace(0, 1, n) for n in p.shape[:2]] for p in (coarse.points, points))
    state = RegularGridInterpolator(old, coarse.state)(tuple(np.meshgrid(*new, indexing="ij")))
    rows = np.concatenate([points, state], axis=-1).reshape(-1, 6)
    header = '"PointID","x","y","Density","Momentum_x","Momentum_y","Energy"'
    rows = np.column_stack([np.arange(len(rows)), rows])
    np.savetxt(path, rows, "%d" + ", %.15e" * 6, header=header, comments="")


def find_program() -> str:
    program = shutil.which("SU2_CFD", path=os.environ.get("SU2_RUN"))
    if program is None:
        raise SystemExit("SU2_CFD was not found; set SU2_RUN to its folder, or put that on PATH")
    return program


def execute(settings: dict[str, object], points: np.ndarray, coarse: Flow | None) -> Flow:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_mesh(folder / "mesh.su2", points)
        if coarse is not None:
            write_start(folder / "start.csv", points, coarse)
        (folder / "flow.cfg").write_text("".join(f"{k}= {v}\n" for k, v in settings.items()))
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        command = [find_program(), "--threads", "1", "flow.cfg"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        if done.returncode:
            raise RuntimeError(f"SU2 failed:\n{done.stdout[-1500:]}{done.stderr[-500:]}")
        state = np.loadtxt(folder / "end.csv", delimiter=",", skiprows=1, usecols=(3, 4, 5, 6))
        history = np.loadtxt(folder / "history.csv", delimiter=",", skiprows=1)
    seconds += coarse.seconds if coarse else 0.0
    state = state.reshape(*points.shape[:2], 4)
    return Flow(points, state, seconds, 10 ** history[-1, 3], len(history))


def solve(case: str, mu: np.ndarray, cells: int, folder: Path, residual: float = CONVERGED) -> Flow:
    """The flow for the case's parameters `mu`, from the `folder` if it was solved before."""
    points, restarts = build_grid(case, mu, cells), cells >= 2 * COARSEST
    settings = SETTINGS | SCHEMES[case] | state_sides(case, mu)
    settings |= {"RESTART_SOL": "YES" if restarts else "NO", "ITER": MOST_STEPS}
    settings |= {"CONV_RESIDUAL_MINVAL": round(np.log10(residual / cells**2), 3)}
    stated = repr([f"{k}={v}" for k, v in settings.items()]).encode() + points.round(9).tobytes()
    path = folder / f"{case}_{cells}_{hashlib.sha256(stated).hexdigest()[:12]}.npz"
    if not path.exists():
        coarse = solve(case, mu, cells // 2, folder, residual) if restarts else None
        flow = execute(settings, points, coarse)
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(path, **vars(flow))
    with np.load(path) as kept:
        return Flow(**{name: kept[name][()] for name in kept})


def integrate_force(points: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """∫ p n ds (2,) on a wall that has the gas on its left, with n out of the gas."""
    dx, dy = np.diff(points, axis=0).T
    return np.array([dy, -dx]) @ (pressure[1:] + pressure[:-1]) / 2


def locate_shock(x: np.ndarray, pressure: np.ndarray, ahead: float, mach: float) -> float:
    """Where the `pressure` first rises half way through a normal shock, from `ahead` at `mach`."""
    half = ahead * (1 + GAMMA / (GAMMA + 1) * (mach**2 - 1))
    rising = np.flatnonzero((pressure[:-1] < half) & (pressure[1:] >= half))
    if mach <= 1 or not len(rising):
        return np.nan
    pair = slice(rising[0], rising[0] + 2)
    return float(np.interp(half, pressure[pair], x[pair]))


def locate_bump_shock(mu: np.ndarray, x: np.ndarray, pressure: np.ndarray) -> float:
    """The shock's x, from the pressure along the bump. It is NaN if the flow stays subsonic."""
    k, least = (GAMMA - 1) / 2, pressure.argmin()
    heating = (1 + k * mu[1] ** 2) * (GAMMA * pressure[least]) ** (1 / GAMMA - 1)
    return locate_shock(x[least:], pressure[least:], pressure[least], np.sqrt((heating - 1) / k))


def measure_stand_off(mu: np.ndarray, x: np.ndarray, pressure: np.ndarray) -> float:
    """The bow shock's distance from the cylinder, from the pressure at rising x on the axis."""
    return -1 - locate_shock(x, pressure, 1 / GAMMA, mu[0])
