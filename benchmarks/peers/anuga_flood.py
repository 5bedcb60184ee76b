"""ANUGA at second order on the arrays of a flood: anuga_flood.py IN.npz OUT.npz.

It runs in an environment of its own. IN has `points`, `triangles`, the `bed` at the points, the
`depth` in the cells, `manning` and the times `t`. OUT has the depths then, and the CPU seconds.
"""

import sys
import time

import anuga
import numpy as np

given = np.load(sys.argv[1])
domain = anuga.Domain(given["points"], given["triangles"])
domain.set_flow_algorithm("DE1")
domain.set_store(False)
domain.set_quantity("elevation", given["bed"][given["triangles"]], location="vertices")
bed = domain.quantities["elevation"].centroid_values
domain.set_quantity("stage", bed + given["depth"], location="centroids")
domain.set_quantity("friction", float(given["manning"]))
domain.set_boundary({"exterior": anuga.Reflective_boundary(domain)})
began, depths, times = time.process_time(), [], given["t"]
for _ in domain.evolve(yieldstep=times[1], finaltime=times[-1]):
    depths.append(domain.quantities["stage"].centroid_values - bed)
seconds = time.process_time() - began
np.savez(sys.argv[2], depths=np.float32(depths), seconds=seconds)
