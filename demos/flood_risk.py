"""From a GeoTIFF of terrain to a GeoTIFF of the chance of flooding: a river behind a levee.

    hₜ + div q = 0,   qₜ + div(q ⊗ q / h + g h² I / 2) = −g h ∇b − g n² |q| q / h^(7/3)

The flood's peak and the roughness are uncertain. After ten minutes, the levee is breached.
"""

import argparse
import os

import matplotlib.pyplot as plt
import numpy as np
import rasterio
import ufl
from scipy.spatial import Delaunay

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default=".", help="an existing folder for the files")
os.chdir(parser.parse_args().output)
EAST, NORTH, CRS = 500_000.0, 5_200_000.0, "EPSG:32632"

# The terrain, at 2 m: a river along the south, a thin levee, and a hummocky plain.
x, y = np.meshgrid(np.arange(1.0, 1000, 2), np.arange(599.0, 0, -2))
plain = 2.2 + 0.3 * np.sin(x / 70) * np.cos(y / 50) + (y / 600) ** 4 * 2
image = 100 - x / 1000 + np.where(y < 140, 2.2 * (y / 140) ** 4, plain) + 3 * (abs(y - 150) < 3)
layout = {"height": 300, "width": 500, "count": 1, "dtype": "float32", "crs": CRS}
corner = rasterio.Affine(2, 0, EAST, 0, -2, NORTH + 600)
with rasterio.open("dem.tif", "w", "GTiff", transform=corner, **layout) as file:
    file.write(image, 1)

# Triangles of 25 m, with a building as a hole. What is not named of the rim is "boundary".
points = np.mgrid[0:1001:25, 0:601:25].reshape(2, -1).T.astype(float)
cells = Delaunay(points).simplices
cells = cells[(abs(points[cells].mean(axis=1) - [500, 300]) > 50).any(axis=1)]
river = {"in": points[:, 0] == 0, "out": points[:, 0] == 1000}
sides = {name: np.flatnonzero(end & (points[:, 1] <= 125)) for name, end in river.items()}
mesh = repod.Mesh(points + np.array([EAST, NORTH]), cells, sides, crs=CRS)
dem = repod.Table.read("dem.tif")


def bed(x, y, t, mu):
    is_breached = ufl.And(ufl.And(abs(x - EAST - 300) < 50, y < NORTH + 160), t > 600)
    return ufl.conditional(is_breached, ufl.min_value(dem(x, y), 102), dem(x, y))


water = ShallowWater(2, bed=bed, manning=lambda x, y, mu: mu.manning)
wave = repod.Table([0, 900, 2700], [0.3, 1.0, 0.3])
law = repod.Law(
    fields=water.fields,
    mesh=mesh,
    t=(0, 2700),
    parameters={"peak": (4.0, 7.0), "manning": (0.03, 0.045)},
    flux=water.flux,
    source=water.source,
    initial=lambda x, y, mu: [0, 0, 0],
    sides={
        "in": water.discharge(lambda x, y, t, mu: mu.peak * wave(t)),
        "out": water.rating_curve(lambda h, x, y, t, mu: abs(h) ** (5 / 3) * 0.032 / mu.manning),
        "boundary": water.wall,
    },
    derived=water.derived,
    positive=["h"],
)
model = repod.train(law, {"h": 1e-2})
print(model)

draws = np.random.default_rng(0).triangular([4, 0.03], [4.5, 0.035], [7, 0.045], (2000, 2))
depth = model.solve(draws)["h"]
depth.write("risk.tif", of="exceedance", level=0.3, cell=5)
chance = plt.tripcolor(*points.T, cells, depth.exceedance(0.3, *mesh.centres.T), cmap="Blues")
plt.colorbar(chance, label="chance of more than 0.3 m", shrink=0.6)
plt.contour(x, y, image, np.arange(100, 105, 0.4), colors="peru", linewidths=0.5)
plt.gca().set(aspect=1, facecolor="dimgray", xlabel="east (m)", ylabel="north (m)")
plt.savefig("flood_risk.png", dpi=120, bbox_inches="tight")
