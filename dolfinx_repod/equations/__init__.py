"""Ready-made equations, in the manner of Trixi.jl: fields, fluxes, derived quantities and sides.

Each part is a plain function in UFL, to be given to `Law` or `SteadyLaw` or called from one's own.
"""

from .channel import Channel
from .euler import Euler
from .shallow_water import ShallowWater

__all__ = ["Channel", "Euler", "ShallowWater"]
