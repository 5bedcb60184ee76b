"""From a Gmsh script to the polar of a transonic NACA 0012, and a picture of both its shocks.

Steady Euler flow with the density ρ, the velocity v and the energy E:

    div(ρv) = 0,   div(ρv ⊗ v + pI) = 0,   div((E + p) v) = 0,   p = (γ − 1)(E − ρ|v|²/2),

with γ = 1.4. Far away, ρ = p = 1, and the stream has a Mach number and an angle in degrees. The
mesh gives the geometry, and says where accuracy counts; training adapts a mesh of its own.
Run it as `mpirun -n 2 python transonic.py`.
"""

import argparse
import tempfile
from pathlib import Path

from mpi4py import MPI

import gmsh
import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler

SCRIPT = """
n = 120;
For k In {0 : 2 * n - 1}  // anticlockwise from the tail
    x = Cos(Pi * k / (2 * n))^2;
    y = 0.6 * (0.2969 * Sqrt(x) - 0.126 * x - 0.3516 * x^2 + 0.2843 * x^3 - 0.1036 * x^4);
    Point(1 + k) = {x, (k < n ? y : -y), 0};
EndFor
Spline(1) = {1 : n + 1};
Spline(2) = {n + 1 : 2 * n, 1};
Point(1000) = {0.5, 0, 0};
For k In {1 : 4}
    Point(1000 + k) = {0.5 + 20 * Cos(k * Pi / 2), 20 * Sin(k * Pi / 2), 0};
EndFor
For k In {1 : 4}
    Circle(10 + k) = {1000 + k, 1000, 1001 + k % 4};
EndFor
Curve Loop(1) = {11 : 14};
Curve Loop(2) = {1, 2};
Plane Surface(1) = {1, 2};
Physical Curve("airfoil") = {1, 2};
Physical Curve("farfield") = {11 : 14};
Physical Surface("air") = {1};

// Fine at the nose and the tail, and in the circle where the shocks stand.
Field[1] = MathEval;
Field[1].F = "Min(Min(0.0025 + 0.1 * Sqrt(x^2 + y^2), 0.005 + 0.1 * Sqrt((x - 1)^2 + y^2)),
    Min(0.009 + 0.1 * Sqrt(y^2 + Max(Abs(x - 0.5) - 0.5, 0)^2),
        0.02 + 0.16 * Max(Sqrt((x - 0.55)^2 + (y - 0.15)^2) - 0.5, 0)))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
"""


def write_mesh(path, size=1.0):
    """Mesh the script, with cells of `size` times the usual, in the format of the path's ending."""
    path.with_suffix(".geo").write_text(SCRIPT.replace(",\n    ", ", "))
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    gmsh.open(str(path.with_suffix(".geo")))
    gmsh.option.setNumber("Mesh.MeshSizeFactor", size)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def wind(x, y, mu):
    speed, angle = mu.mach * 1.4**0.5, mu.angle * ufl.pi / 180
    return speed * ufl.cos(angle), speed * ufl.sin(angle)


gas = Euler(2)
stream = gas.free_stream(1.0, wind, 1.0)


def state_law():
    with tempfile.TemporaryDirectory() as folder:
        mesh = repod.Mesh.read(write_mesh(Path(folder, "airfoil.msh")))
    return repod.SteadyLaw(
        fields=gas.fields,
        mesh=mesh,
        parameters={"mach": (0.72, 0.85), "angle": (0.0, 2.5)},
        flux=gas.flux,
        sides={"airfoil": gas.wall, "farfield": gas.far_field(1.0, wind, 1.0)},
        guess=lambda x, y, mu: gas.conserved(1.0, wind(x, y, mu), 1.0),
        derived={**gas.derived, "cp": stream.cp},
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    model = repod.load(chosen.model) if chosen.model else repod.train(state_law())
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "transonic.h5")
    print(model, end="\n\n")

    figure, (field, wall, polar) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    solution = model.solve({"mach": 0.84, "angle": 1.0})
    solution.plot("mach", ax=field)
    field.set(xlim=(-0.3, 1.4), ylim=(-0.7, 1.0), title="Mach 0.84 at 1°")
    s = np.linspace(0, 1, 2000)
    wall.plot(solution.side("airfoil", s)[:, 0], solution["cp"].along("airfoil", s), lw=1)
    wall.set(xlabel="x", ylabel="cp on the wall", ylim=(1.3, -1.3))

    angles = np.linspace(0, 2.5, 26)
    for mach in (0.72, 0.76, 0.8, 0.84):
        batch = model.solve({"mach": np.full_like(angles, mach), "angle": angles})
        lift, drag, _ = stream.coefficients(batch, "airfoil")
        print(f"Mach {mach} at {angles[10]:g}°: lift {lift[10]:.4f}, drag {drag[10]:.5f}")
        polar.plot(drag, lift, ".-", lw=1, ms=3, label=f"Mach {mach}")
    polar.set(xlabel="drag", ylabel="lift", title="from 0° to 2.5°")
    polar.legend()
    figure.savefig(chosen.output / "transonic.png", dpi=90)
    print(f"\nWrote {chosen.output / 'transonic.png'}")


if __name__ == "__main__":
    main()
