"""The full model on dolfinx: meshes, forms, the SNES solve and remeshing."""

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np

from ...errors import InputError

_SERIES = "0.11"


def _check_installation() -> None:
    """Refuse a dolfinx that would fail later with an obscure error."""
    remedy = f'conda install -c conda-forge fenics-dolfinx={_SERIES} "petsc=*=real*"'
    if dolfinx.__version__.split(".")[:2] != _SERIES.split("."):
        raise InputError(
            f"the full model needs dolfinx {_SERIES}, not {dolfinx.__version__}. "
            f"Get it with: {remedy}"
        )
    scalar = np.dtype(dolfinx.default_scalar_type)
    if scalar != np.float64:
        raise InputError(
            f"the full model needs a PETSc with real float64 scalars, not {scalar}. "
            f"Get it with: {remedy}"
        )


_check_installation()
