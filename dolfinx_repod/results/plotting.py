"""Pictures of a solution. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.domain import SIDES, Domain
from ..geometry.triangles import triangle
from ..types import Array
from .grids.frames import Frames
from .points import parse_times, scale_along
from .reader import Reader
from .rows import SolutionRows
from .triangles.cells import PERIMETER
from .triangles.elements import Elements
from .triangles.sides import to_square

_CUTS = 4
"""The straight pieces that stand for a cell's curved edge."""
_OUTLINE = np.linspace(0, 1, 401)
"""Where a shape's sides are drawn through."""
_PANEL, _MARGINS = (5.2, 4.0), (1.6, 0.8)
"""Inches for one quantity, and how much of that its labels and colour bar take."""


def import_matplotlib(module: str) -> Any:
    try:
        import_module("matplotlib")
    except ModuleNotFoundError as missing:
        raise ModuleNotFoundError(
            "plotting needs Matplotlib. Get it with: pip install matplotlib", name=missing.name
        ) from None
    return import_module(f"matplotlib.{module}")


def _small_triangles() -> Array:
    """The triangles (n, 3) between `triangle.nodes(_CUTS)`."""
    steps = np.rint(_CUTS * triangle.nodes(_CUTS)).astype(int).tolist()
    index = {(i, j): k for k, (i, j) in enumerate(steps)}
    shapes = [[(i + d, j + d), (i + 1, j), (i, j + 1)] for i, j in index for d in (0, 1)]
    return np.array([[index[p] for p in shape] for shape in shapes if set(shape) <= set(index)])


def add_panels(figure: Any, count: int, lengths: Array | None = None) -> list[Any]:
    """Size a figure for `count` quantities, in true proportion if they have `lengths` (2,)."""
    columns = 2 if count == 4 else min(count, 3)
    rows, size = -(-count // columns), np.array(_PANEL)
    if lengths is not None:
        room = size - _MARGINS
        size = np.maximum(lengths * (room / lengths).min(), room / 4) + _MARGINS
    figure.set_size_inches(size * [columns, rows] + [0, 0.3])
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def plot(
    solution: SolutionRows,
    name: str | None = None,
    ax: Any = None,
    *,
    t: Any = None,
    mesh: bool = False,
    reference: bool = False,
    **options: Any,
) -> Any:
    """See `Solution.plot`."""
    if len(solution.mu) > 1:
        raise InputError(
            "plot takes one solution; pick it with solution.row(index), "
            "or draw the batch as a band with solution[name].plot"
        )
    solution.require_single("plot")
    problem, domain = solution.problem, solution.problem.domain
    names = Reader.of(problem, *(problem.fields if name is None else [name])).names
    if ax is not None and len(names) > 1:
        raise InputError(f"ax holds one quantity, so name one of {', '.join(problem.fields)}")
    if solution.on_grid and (mesh or reference):
        raise InputError("mesh and reference show triangles, and a solution in (x, y, t) has none")
    if reference and t is not None:
        raise InputError("reference=True draws all times at once, so leave out t")
    title = [problem.box.describe(solution.mu[0])] if len(problem.box) else []
    if t is not None or solution.on_grid:
        t = parse_times(domain, domain.bounds[-1, 1] if t is None else t)
        if t.ndim:
            raise InputError(f"a picture is of one time t, not of {t.size}")
        title.append(f"t={t:g}")
    axes, sides = [ax], None if domain.shape is None else trace_sides(domain, solution.mu[0])
    if ax is None:
        figure = import_matplotlib("pyplot").figure(layout="constrained")
        lengths = domain.lengths[:2] if solution.on_grid else None
        axes = add_panels(figure, len(names), lengths if sides is None else np.ptp(sides, (0, 1)))
        figure.suptitle(", ".join(title))
    if solution.on_grid:
        frames = Frames(solution, "plot")
        for panel, each, values in zip(axes, names, frames.evaluate(float(t), *names).T):
            draw_frame(panel, frames, each, values, options)
        return axes[0].figure
    time = None if t is None else scale_along(domain, 1, t)
    elements = Elements(solution, "plot", time, whole=reference)
    draw = _draw_curves if elements.dimension == 1 else _draw_cells
    draw(solution, elements, axes, names, mesh, reference, options)
    for panel in axes:
        labels = [f"reference {axis}" if reference else axis for axis in domain.axes]
        panel.set(xlim=domain.bounds[0], xlabel=labels[0])
        if elements.dimension == 2:
            panel.set(ylim=domain.bounds[1], ylabel=labels[1])
        if sides is not None:
            panel.plot(*sides.T, color="black", linewidth=0.8, clip_on=False)
            xlim, ylim = zip(sides.min(axis=(0, 1)), sides.max(axis=(0, 1)))
            panel.set(xlim=xlim, ylim=ylim, aspect="equal")
    return axes[0].figure


def draw_frame(
    panel: Any, frames: Frames, name: str, values: Array, options: dict[str, Any]
) -> Any:
    """Draw `values` (ny, nx), and return the image. What is masked stays blank."""
    image = panel.imshow(values, **{"origin": "lower", "extent": frames.bounds.ravel(), **options})
    panel.set(xlabel="x", ylabel="y")
    panel.figure.colorbar(image, ax=panel, label=name)
    return image


def trace_sides(domain: Domain, mu: Array) -> Array:
    """The physical points (4, n, 2) of a shape's sides, corners included."""
    s = np.sort(np.concatenate([_OUTLINE, *domain.seams]))
    return domain.from_unit(np.array([to_square(side, s) for side in SIDES.values()]), mu)


def _draw_cells(
    solution: SolutionRows,
    elements: Elements,
    axes: Sequence[Any],
    names: Sequence[str],
    mesh: bool,
    reference: bool,
    options: dict[str, Any],
) -> None:
    """Each cell is drawn alone, so nothing is smoothed across a jump."""
    local = triangle.nodes(_CUTS)
    rim = np.linspace(PERIMETER[:-1], PERIMETER[1:], _CUTS + 1, axis=1).reshape(-1, 2)
    (points, values), edges = elements.evaluate(local, *names), elements.outline(rim)
    if reference:
        positions, domain = elements.member.space.mesh.positions, solution.problem.domain
        points, edges = (domain.from_unit(positions(at), solution.mu[0]) for at in (local, rim))
    x, y = points.reshape(-1, 2).T
    triangles = (np.arange(0, len(x), len(local))[:, None, None] + _small_triangles()).reshape(
        -1, 3
    )
    style = {"shading": "gouraud", "rasterized": True, **options}
    for k, (panel, name) in enumerate(zip(axes, names)):
        colours = panel.tripcolor(x, y, values[..., k].ravel(), triangles=triangles, **style)
        panel.figure.colorbar(colours, ax=panel, label=name)
        if mesh:
            lines = import_matplotlib("collections").LineCollection
            panel.add_collection(lines(edges, colors="black", linewidths=0.15))


def _draw_curves(
    solution: SolutionRows,
    elements: Elements,
    axes: Sequence[Any],
    names: Sequence[str],
    mesh: bool,
    reference: bool,
    options: dict[str, Any],
) -> None:
    """One curve through both ends of every interval, so that a jump is upright."""
    domain, member = solution.problem.domain, elements.member
    points, values = elements.evaluate(np.linspace(0, 1, 2 * _CUTS + 1)[:, None], *names)
    x = points.ravel()
    if reference:
        unit, maps = domain.to_unit(x), member.space.maps
        found = maps.inverse(member.a, np.zeros(len(x), dtype=int), unit)
        x = domain.from_unit(maps.reference(*found).T)[:, 0]
    for k, (panel, name) in enumerate(zip(axes, names)):
        panel.plot(x, values[..., k].ravel(), **options)
        panel.set_ylabel(name)
        if mesh:
            ends, along = x[:: points.shape[1]], panel.get_xaxis_transform()
            panel.vlines(ends, 0, 1, transform=along, colors="black", linewidths=0.15)
