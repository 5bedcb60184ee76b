"""Steady flows on Gmsh's triangles: the `ramp`, the `cylinder`, and two bodies in a channel."""

import tempfile
from pathlib import Path

import gmsh
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler

gas = Euler(2)
stream = gas.inflow(1.0, lambda x, y, mu: (mu.mach, 0.0), 1 / gas.gamma)

RAMP = """
Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {1.5, Tan(13 * Pi / 180), 0};
Point(4) = {1.5, 1.2, 0}; Point(5) = {0, 1.2, 0};
For k In {1 : 5}
    Line(k) = {k, 1 + k % 5};
EndFor
Curve Loop(1) = {1 : 5}; Plane Surface(1) = {1}; Mesh.MeshSizeMax = 0.04;
Physical Curve("bottom") = {1, 2}; Physical Curve("outlet") = {3}; Physical Curve("inlet") = {4, 5};
"""
CYLINDER = """
For k In {0 : 40}
    Point(10 + k) = {-2.3 * Cos(k * Pi / 80), k / 8, 0};
EndFor
Point(1) = {0, 0, 0}; Point(2) = {-1, 0, 0}; Point(3) = {0, 1, 0};
Line(1) = {10, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 50}; Spline(4) = {10 : 50};
Curve Loop(1) = {1, 2, 3, -4}; Plane Surface(1) = {1}; Mesh.MeshSizeMax = 0.07;
Physical Curve("bottom") = {1}; Physical Curve("right") = {2};
Physical Curve("top") = {3}; Physical Curve("left") = {4};
"""
WEDGES = """
Point(1) = {0, 0, 0}; Point(2) = {3, 0, 0}; Point(3) = {3, 2, 0}; Point(4) = {0, 2, 0};
Point(5) = {0.4, 0.7, 0}; Point(6) = {0.9, 0.65, 0}; Point(7) = {1.4, 0.7, 0};
Point(8) = {0.9, 0.75, 0}; Point(9) = {1.2, 1.4, 0}; Point(10) = {2.2, 1.4, 0};
Point(11) = {1.7, 4.5, 0}; Point(12) = {1.7, -1.7, 0};
For k In {1 : 4}
    Line(k) = {k, 1 + k % 4}; Line(4 + k) = {4 + k, 5 + k % 4};
EndFor
Circle(9) = {9, 11, 10}; Circle(10) = {10, 12, 9};
Curve Loop(1) = {1 : 4}; Curve Loop(2) = {5 : 8}; Curve Loop(3) = {9, 10};
Plane Surface(1) = {1, 2, 3}; Mesh.MeshSizeMax = 0.05;
Physical Curve("floor") = {1}; Physical Curve("outlet") = {2}; Physical Curve("ceiling") = {3};
Physical Curve("inlet") = {4}; Physical Curve("diamond") = {5 : 8};
Physical Curve("lens") = {9, 10};
"""


def build_mesh(script: str) -> repod.Mesh:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.geo")
        path.write_text(script + 'Physical Surface("gas") = {1};\n')
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Verbosity", 2)
        gmsh.open(str(path))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path.with_suffix(".msh")))
        gmsh.finalize()
        return repod.Mesh.read(path.with_suffix(".msh"))


def state(script: str, parameters: dict, sides: dict, **shape: object) -> repod.SteadyLaw:
    given = {"fields": gas.fields, "flux": gas.flux, "derived": gas.derived, **shape}
    return repod.SteadyLaw(mesh=build_mesh(script), parameters=parameters, sides=sides, **given)


def ramp() -> repod.SteadyLaw:
    def floor(x, y, mu):
        return x, ufl.max_value(0, x - 0.5) * ufl.tan(mu.angle * ufl.pi / 180)

    sides = {"inlet": stream, "bottom": gas.wall, "outlet": "open"}
    return state(RAMP, {"mach": (2.2, 3.0), "angle": (10.0, 16.0)}, sides, shape={"bottom": floor})


def cylinder() -> repod.SteadyLaw:
    sides = {"left": stream, "right": gas.wall, "bottom": gas.wall, "top": "open"}
    return state(CYLINDER, {"mach": (2.5, 4.0)}, sides)


def wedges() -> repod.SteadyLaw:
    """A diamond and a lens in a supersonic channel: two holes, and six named sides."""
    walls = dict.fromkeys(("floor", "ceiling", "diamond", "lens"), gas.wall)
    return state(WEDGES, {"mach": (2.0, 2.4)}, {"inlet": stream, "outlet": "open", **walls})
