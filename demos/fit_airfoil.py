"""From a folder of a solver's runs to an airfoil's polar.

Steady Euler flow with the density ρ, the velocity v and the energy E:

    div(ρv) = 0,   div(ρv ⊗ v + pI) = 0,   div((E + p) v) = 0,   p = (γ − 1)(E − ρ|v|²/2),

with γ = 1.4, round an airfoil of chord 1 in a stream with ρ = p = 1. The first half of this file
stands in for your solver: Jameson, Schmidt and Turkel's finite volumes, which write a file for each
run. `fit` sees only those files. With SU2 they would be each run's flow.vtu.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numba
import numpy as np

import dolfinx_repod as repod

RANGES = {"mach": (0.72, 0.8), "angle": (0.0, 2.5)}
AROUND, ACROSS = 160, 32


def build_mesh():
    """Circles and rays, which Kármán and Trefftz's map bends round an airfoil 12% thick."""
    radii = np.exp(0.5 * np.expm1(np.linspace(0, 2.3, ACROSS + 1)))
    circle = 1.07 * np.outer(np.exp(2j * np.pi * np.arange(AROUND) / AROUND), radii) - 0.07
    power = ((circle - 1) / (circle + 1)) ** 1.94
    z = (1 + power) / (1 - power)
    z = ((z - z[AROUND // 2, 0]) / (1 - z[AROUND // 2, 0])).ravel()
    node = np.arange(z.size).reshape(AROUND, -1)
    cells = (node[:, :-1].reshape(-1, 1) + [0, 1, ACROSS + 2, ACROSS + 1]) % z.size
    return z, node, cells


@numba.njit(fastmath=True)
def march(u, faces, normals, wall, steps):
    """A face lists two cells on either side. The last cell is the stream, and stays as it is."""
    change, p, sound, rates = np.zeros(u.shape), np.ones(len(u)), np.ones(len(u)), np.ones(len(u))
    for _ in range(steps):
        start = u.copy()
        for stage in (4, 3, 2, 1):
            change[:], rates[:] = 0, 0
            for c in range(len(u)):
                p[c] = 0.4 * (u[c, 3] - (u[c, 1] ** 2 + u[c, 2] ** 2) / (2 * u[c, 0]))
                sound[c] = np.sqrt(1.4 * p[c] / u[c, 0])
            for f in range(len(faces)):
                a, b, c, d = faces[f, 0], faces[f, 1], faces[f, 2], faces[f, 3]
                nx, ny, length = normals[f, 0], normals[f, 1], normals[f, 2]
                vb = (u[b, 1] * nx + u[b, 2] * ny) / u[b, 0]
                vc = (u[c, 1] * nx + u[c, 2] * ny) / u[c, 0]
                speed = (abs(vb + vc) + (sound[b] + sound[c]) * length) / 2
                kink = max(abs(p[a] - 2 * p[b] + p[c]), abs(p[b] - 2 * p[c] + p[d]))
                second = 0.5 if c == len(u) - 1 else 0.3 * kink / (p[b] + p[c])
                fourth, mean = max(0.015 - second, 0.0), (p[b] + p[c]) / 2
                pushes = (0.0, mean * nx, mean * ny, (p[b] * vb + p[c] * vc) / 2)
                for k in range(4):
                    jump = u[c, k] - u[b, k]
                    damping = second * jump - fourth * (u[d, k] - u[a, k] - 3 * jump)
                    flux = (vb * u[b, k] + vc * u[c, k]) / 2 + pushes[k] - speed * damping
                    change[b, k] -= flux
                    change[c, k] += flux
                rates[b] += speed
                rates[c] += speed
            for f in range(len(wall)):
                change[f * ACROSS, 1] += p[f * ACROSS] * wall[f].real
                change[f * ACROSS, 2] += p[f * ACROSS] * wall[f].imag
            for c in range(len(u) - 1):
                for k in range(4):
                    u[c, k] = start[c, k] + 3.6 / stage * change[c, k] / rates[c]


def run_solver(mach, angle, path):
    """Write the density, the momentum and the energy in each cell, as a legacy VTK file."""
    z, node, cells = build_mesh()
    cell, z = np.arange(len(cells)).reshape(AROUND, ACROSS), z[node]
    rays = np.hstack([cell[:, :1], cell, np.full((AROUND, 2), cell.size)])
    outwards = np.dstack([rays[:, k : k + ACROSS] for k in range(4)])
    around = np.dstack([np.roll(cell, k, axis=0) for k in (2, 1, 0, -1)])
    arcs = -1j * (np.roll(z, -1, axis=0) - z)
    n = np.r_[arcs[:, 1:].ravel(), 1j * np.diff(z).ravel()]
    v = mach * np.sqrt(1.4) * np.exp(1j * np.radians(angle))
    u = np.tile([1, v.real, v.imag, 2.5 + abs(v) ** 2 / 2], (cell.size + 1, 1))
    faces = np.r_[outwards, around].reshape(-1, 4)
    march(u, faces, np.c_[n.real, n.imag, abs(n)], arcs[:, 0].copy(), 4000)
    with open(path, "w") as file:
        file.write("# vtk DataFile Version 3.0\nflow\nASCII\nDATASET UNSTRUCTURED_GRID\n")
        for header, rows, form in (
            (f"POINTS {z.size} double", np.c_[z.real.flat, z.imag.flat], "%.12g %.12g 0"),
            (f"CELLS {cell.size} {5 * cell.size}", cells, "4 %d %d %d %d"),
            (f"CELL_TYPES {cell.size}", np.full(cell.size, 9), "%d"),
            (f"CELL_DATA {cell.size}\nVECTORS Momentum double", u[:-1, 1:3], "%.9g %.9g 0"),
            (f"FIELD flow 2\nDensity 1 {cell.size} double", u[:-1, 0], "%.9g"),
            (f"Energy 1 {cell.size} double", u[:-1, 3], "%.9g"),
        ):
            np.savetxt(file, rows, form, header=header, comments="")
    return u[:-1]


def pressure_coefficient(u, x, y, mu):
    return (0.4 * (u[3] - (u[1] ** 2 + u[2] ** 2) / (2 * u[0])) - 1) / (0.7 * mu[0] ** 2)


def fit_folder(mu, folder, mesh):
    """Make the runs that the folder lacks, and fit all of them."""
    paths = [folder / f"mach_{mach:.5f}_angle_{angle:.5f}.vtk" for mach, angle in mu]
    for row, path in zip(mu, paths):
        if not path.exists():
            run_solver(*row, path)
    fields, derived = ["Density", "Momentum", "Energy"], {"cp": pressure_coefficient}
    return repod.fit(mu, paths, mesh=mesh, parameters=RANGES, fields=fields, derived=derived)


def turn(force, angle):
    """The drag and the lift, from a force (..., 2) along the chord and across it."""
    turned = force @ [1, 1j] * np.exp(-1j * np.radians(angle))
    return turned.real, turned.imag


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    output = parser.parse_args().output
    (folder := output / "airfoil_runs").mkdir(parents=True, exist_ok=True)
    z, node, cells = build_mesh()
    mesh = repod.Mesh(np.c_[z.real, z.imag], cells, {"airfoil": node[:, 0]})

    mu = repod.design(RANGES, 9)
    mu = np.vstack([mu, fit_folder(mu, folder, mesh).suggest(7)])
    model = fit_folder(mu, folder, mesh)
    model.save(output / "airfoil.h5")
    print(model, end="\n\n")

    figure, (field, wall, polar) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    angles, steps = np.linspace(*RANGES["angle"], 101), np.diff(z[node[[*range(AROUND), 0], 0]])
    for colour, (mach, angle) in zip(("C0", "C1", "C2"), ((0.73, 1.0), (0.77, 2.2), (0.79, 1.5))):
        sweep = model.solve({"mach": mach, "angle": angles})["cp"]
        polar.plot(*turn(sweep.force("airfoil"), angles), colour, label=f"Mach {mach}")
        solution = model.solve([mach, angle])
        wall.plot(solution.side("airfoil")[:, 0], solution["cp"].along("airfoil"), colour, lw=1)

        u = run_solver(mach, angle, output / "airfoil_check.vtk")  # which the model never saw
        truth = pressure_coefficient(u[::ACROSS].T, None, None, [mach])
        theirs = turn(truth @ np.c_[-steps.imag, steps.real], angle)
        ours = turn(solution["cp"].force("airfoil"), angle)
        wall.plot(mesh.centres[::ACROSS, 0], truth, f"{colour}.", ms=3)
        polar.plot(*theirs, f"{colour}o")
        print(
            f"Mach {mach}, {angle}°: drag and lift {np.round(ours, 4)}, run {np.round(theirs, 4)}"
        )
    solution.plot("cp", ax=field, window=[(-0.3, 1.3), (-0.5, 0.9)], cmap="RdBu_r", vmax=1.2)
    field.set_title(f"Mach {mach}, {angle}°")
    wall.set(xlabel="x", ylabel="cp", title="the wall; dots are unseen runs")
    wall.invert_yaxis()
    polar.set(xlabel="drag coefficient", ylabel="lift coefficient", title="the polar")
    polar.legend()
    figure.savefig(output / "fit_airfoil.png", dpi=90)
    print(f"\nWrote {output / 'fit_airfoil.png'}")


if __name__ == "__main__":
    main()
