"""A model in a few lines of text."""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np
import scipy

from ..geometry.domain import Domain
from ..geometry.grids.space import GridSpace
from ..geometry.space import TriangleSpace
from ..types import Array
from ..version import __version__
from .surrogate import Surrogate


def collect_versions() -> dict[str, str]:
    libraries = {module.__name__: module.__version__ for module in (np, scipy, h5py)}
    return {"dolfinx_repod": __version__, **libraries}


def _format_errors(figures: dict[str, float]) -> str:
    return f"mean {figures['mean']:.2e}, worst {figures['worst']:.2e}"


def _describe_validation(check: dict[str, Any]) -> dict[str, str]:
    lines = {"checked": f"on {check['count']} parameters left out of the fit, {check['against']}"}
    for name in ("error", "regression", "reduction", "discretisation"):
        if name in check:
            lines[name] = _format_errors(check[name])
    for name, errors in check.get("quantities", {}).items():
        measure = {"absolute": ", absolute", "zero": ", over its scale, as it is zero"}
        held = (
            f"; held to {errors['target']:g}"
            if "target" in errors and "target" not in check
            else ""
        )
        lines[f"  {name} "] = _format_errors(errors) + measure.get(errors["measure"], "") + held
    if "estimate_ratio" in check:
        low, high = check["estimate_ratio"]
        lines["estimate"] = f"{low:.2f} to {high:.2f} times the error on those parameters"
    if "limit" in check:
        verdict = f"not met; {check['limit']}" if check["limit"] else "met"
        lines["tolerance"] = f"{check['target']:.2e}, {verdict}" if "target" in check else verdict
    lines["warnings"] = "; ".join(check.get("warnings", []))
    return lines


def _format_ranges(names: tuple[str, ...], ends: Array) -> str:
    return ", ".join(f"{name} in [{a:g}, {b:g}]" for name, (a, b) in zip(names, ends))


def _describe_domain(domain: Domain) -> str:
    ranges = _format_ranges(domain.axes, domain.bounds)
    joined = " and ".join(domain.axes[axis] for axis in domain.periodic)
    text = ranges if domain.shape is None else f"a shape within {ranges}"
    return f"{text}; periodic in {joined}" if joined else text


def _describe_space(space: TriangleSpace | GridSpace) -> dict[str, str]:
    if isinstance(space, TriangleSpace):
        return {"mesh": f"{len(space.mesh)} triangles of degree {space.degree}"}
    counts, finest = " x ".join(map(str, space.resolution)), space.levels[-1]
    return {
        "grid": f"{counts} points, with detail at {len(finest.values) / finest.lattice.size:.0%}",
        "masked": "" if space.mask is None else f"{space.mask.cells.mean():.1%} of the cells",
    }


def summarise_model(surrogate: Surrogate) -> str:
    problem, space, record = surrogate.problem, surrogate.space, surrogate.record
    box, (modes, maps) = problem.box, space.mode_counts
    lines = {
        "fields": ", ".join(problem.fields),
        "derived": ", ".join(problem.derived),
        "domain": _describe_domain(problem.domain),
        "parameters": _format_ranges(box.names, box.bounds),
        **_describe_space(space),
        "modes": f"{modes} of the solution, {maps} of the map, "
        f"from {len(surrogate.training['samples'])} snapshots",
    }
    if surrogate.projection is not None and isinstance(space, TriangleSpace):
        cells = len(surrogate.projection.residual.cells)
        lines["sampled"] = f"{cells} cells ({cells / len(space.mesh):.1%})"
    if "full_model" in record:
        full = record["full_model"]
        grid = " x ".join(map(str, np.ravel(full.get("cells", []))))
        name = f"finite volumes on {grid} cells" if grid else "space-time DG"
        lines["full model"], lines["method"] = f"{name}: {full['reason']}", surrogate.method
    if "validation" in record:
        lines.update(_describe_validation(record["validation"]))
    if "cost" in record:
        cost = "{solved} parameters solved in {seconds:.0f} s on {ranks} ranks"
        lines["training"] = cost.format(**record["cost"])
    lines["ill posed"] = "; ".join(record.get("ill_posed", []))
    lines["not attained"] = "; ".join(record.get("unattained", []))
    lines["left out"] = "; ".join(record.get("failures", []))
    lines["made with"] = ", ".join(f"{k} {v}" for k, v in record.get("versions", {}).items())
    return "\n".join(f"{name:<15}{text}" for name, text in lines.items() if text)
