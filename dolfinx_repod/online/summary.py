"""A model in a few lines of text."""

from __future__ import annotations

import h5py
import numpy as np
import scipy

from ..domain.domain import Domain
from ..types import Array
from ..version import __version__
from .surrogate import Surrogate
from .validation import Validation


def collect_versions() -> dict[str, str]:
    libraries = {module.__name__: module.__version__ for module in (np, scipy, h5py)}
    return {"dolfinx_repod": __version__, **libraries}


def _format_ranges(names: tuple[str, ...], ends: Array) -> str:
    return ", ".join(f"{name} in [{a:g}, {b:g}]" for name, (a, b) in zip(names, ends))


def _describe_domain(domain: Domain) -> str:
    ranges = _format_ranges(domain.axes, domain.bounds)
    joined = " and ".join(domain.axes[axis] for axis in domain.periodic)
    text = domain.describe_region() + ranges
    return f"{text}; periodic in {joined}" if joined else text


def summarise_model(surrogate: Surrogate) -> str:
    problem, space, record = surrogate.problem, surrogate.space, surrogate.record
    box, (modes, maps) = problem.box, space.mode_counts
    lines = {
        "fields": ", ".join(problem.fields),
        "derived": ", ".join(problem.derived),
        "domain": _describe_domain(problem.domain),
        "parameters": _format_ranges(box.names, box.bounds),
        **space.describe(),
        "modes": f"{modes} of the solution, {maps} of the map, "
        f"from {len(surrogate.training['samples'])} snapshots",
    }
    if len((fit := surrogate.state_fit).partition) > 1:
        sizes = " and ".join(map(str, np.bincount(fit.owners[: len(fit.centres)])))
        lines["regimes"] = f"{len(fit.partition)}, of {sizes} runs"
    if fit.addends:
        lines["subdomains"] = f"{1 + len(fit.addends)}, each with modes of its own"
    if surrogate.projection is not None:
        cells = len(surrogate.projection.residual.cells)
        lines["sampled"] = f"{cells} cells ({cells / len(surrogate.triangles.mesh):.1%})"
    if "full_model" in record:
        full = record["full_model"]
        grid = " x ".join(map(str, np.ravel(full.get("cells", []))))
        name = "DG" if surrogate.problem.domain.steady else "space-time DG"
        name = f"finite volumes on {grid} cells" if grid else name
        lines["full model"], lines["method"] = f"{name}: {full['reason']}", surrogate.method
        lines.update(full.get("notes", {}))
    if "validation" in record:
        lines.update(Validation(**record["validation"]).describe())
    if "cost" in record:
        cost = "{solved} parameters solved in {seconds:.0f} s on {ranks} ranks"
        lines["training"] = cost.format(**record["cost"])
    lines["ill posed"] = "; ".join(record.get("ill_posed", []))
    lines["not attained"] = "; ".join(record.get("unattained", []))
    lines["left out"] = "; ".join(record.get("failures", []))
    lines["made with"] = ", ".join(f"{k} {v}" for k, v in record.get("versions", {}).items())
    rows = (f"{name:<15}{text}" for name, text in lines.items() if text)
    return "\n".join(row.replace("\n", "\n" + 15 * " ") for row in rows)
