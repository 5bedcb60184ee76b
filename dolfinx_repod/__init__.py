"""Model reduction for conservation laws with moving shocks, on FEniCSx.

Names are imported on first use, so a saved model answers where dolfinx is not installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import jit  # noqa: F401 (it notes the time, before any compiled module is read)
from .aborting import end_job_on_failure as _end_job_on_failure
from .errors import AccuracyWarning, InputError, NumericalError, RepodError
from .version import __version__ as __version__

_HOMES = {
    "Law": "law.law",
    "SteadyLaw": "law.law",
    "Absolute": "results.norms",
    "Log": "parameters.box",
    "Mesh": "domain.meshes.mesh",
    "Steady": "law.data",
    "Table": "law.data",
    "Viscosity": "law.viscosity",
    "PaperViscosity": "law.viscosity",
    "train": "training.train",
    "solve": "training.solve",
    "check": "training.checking",
    "Marcher": "training.marcher",
    "fit": "training.fit",
    "design": "parameters.planning",
    "load": "online.model",
    "Model": "online.model",
    "Solution": "results.solution",
    "error": "results.comparison",
}
_FOR_TRAINING = "dolfinx ufl basix ffcx petsc4py mpi4py numba llvmlite tqdm threadpoolctl".split()

__all__ = [
    "Absolute",
    "AccuracyWarning",
    "InputError",
    "Law",
    "Log",
    "Marcher",
    "Mesh",
    "Model",
    "NumericalError",
    "PaperViscosity",
    "RepodError",
    "Solution",
    "Steady",
    "SteadyLaw",
    "Table",
    "Viscosity",
    "check",
    "design",
    "error",
    "fit",
    "load",
    "solve",
    "train",
]

if TYPE_CHECKING:
    from .domain.meshes.mesh import Mesh
    from .law.data import Steady, Table
    from .law.law import Law, SteadyLaw
    from .law.viscosity import PaperViscosity, Viscosity
    from .online.model import Model, load
    from .parameters.box import Log
    from .parameters.planning import design
    from .results.comparison import error
    from .results.norms import Absolute
    from .results.solution import Solution
    from .training.checking import check
    from .training.fit import fit
    from .training.marcher import Marcher
    from .training.solve import solve
    from .training.train import train


def __getattr__(name: str) -> Any:
    if name not in _HOMES and name != "equations":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        home = import_module(f".{_HOMES.get(name, name)}", __name__)
    except ModuleNotFoundError as missing:
        if (missing.name or "").split(".")[0] not in _FOR_TRAINING:
            raise
        raise ModuleNotFoundError(
            f"{name} needs FEniCSx and Numba, and {missing.name} is not installed. Get them with: "
            'conda install -c conda-forge fenics-dolfinx=0.11 "petsc=*=real*" mpich python-gmsh '
            'tqdm threadpoolctl "numba>=0.57,<0.69"',
            name=missing.name,
        ) from None
    value = globals()[name] = getattr(home, name) if name in _HOMES else home
    return value


def __dir__() -> list[str]:
    return sorted(__all__)


_end_job_on_failure()
