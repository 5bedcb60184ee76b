"""What the marcher's tests share."""

import numpy as np

from dolfinx_repod.law.scales import estimate_scales
from dolfinx_repod.sources.finite_volume.runs import Runs

NO_MU = np.zeros(0)


def runs_of(law):
    return Runs(law._statement, estimate_scales(law._statement))


def orders(errors):
    """The orders of convergence between grids that double."""
    return np.log2(np.divide(errors[:-1], errors[1:]))
