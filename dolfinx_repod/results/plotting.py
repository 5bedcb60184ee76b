"""Pictures of a solution. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_finite_array
from ..domain.domain import Domain
from ..errors import InputError
from ..spaces.triangles import triangle
from ..types import Array
from .elements import View
from .points import parse_times
from .rows import SolutionRows

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mpl_toolkits.mplot3d import Axes3D

Style = dict[str, Any]
"""Matplotlib's own options."""

_CUTS = 4
"""The straight pieces that stand for a cell's curved edge."""


class Sketch(NamedTuple):
    """The `values` (names, ...) of a view in so many axes, and what will `draw` one quantity's."""

    dimension: int
    values: Array
    draw: Callable[[Axes, Array, Style], Artist]


def import_matplotlib(module: str) -> ModuleType:
    try:
        import_module("matplotlib")
    except ModuleNotFoundError as missing:
        raise ModuleNotFoundError(
            "plotting needs Matplotlib. Get it with: pip install matplotlib", name=missing.name
        ) from None
    return import_module(f"matplotlib.{module}")


def _sketch_intervals(view: View) -> Sketch:
    """One curve through both ends of every interval, so that a jump is upright."""
    x, values = view.evaluate(np.linspace(0, 1, 2 * _CUTS + 1)[:, None])
    if x.shape[-1] > 1:  # a curve in the plane is drawn against x, and its cells have no order
        gap = np.full((len(x), 1), np.nan)
        x, values = np.hstack([x[..., 0], gap]), np.dstack([values, [gap] * len(values)])
    return Sketch(1, values, lambda panel, z, style: panel.plot(x.ravel(), z.ravel(), **style)[0])


def _sketch_triangles(view: View) -> Sketch:
    """Each cell is drawn alone, in small triangles, so nothing is smoothed across a jump."""
    cuts = _CUTS if max(view.elements.degree, view.elements.field_degree) > 1 else 1
    local = triangle.nodes(cuts)
    index = {(i, j): k for k, (i, j) in enumerate(np.rint(cuts * local).astype(int).tolist())}
    shapes = [[(i + d, j + d), (i + 1, j), (i, j + 1)] for i, j in index for d in (0, 1)]
    small = np.array([[index[p] for p in shape] for shape in shapes if set(shape) <= set(index)])
    points, values = view.evaluate(local)
    x, y = points.reshape(-1, 2).T
    triangles = (np.arange(0, len(x), len(local))[:, None, None] + small).reshape(-1, 3)
    usual: Style = {"triangles": triangles, "shading": "gouraud", "rasterized": True}
    return Sketch(2, values, lambda ax, z, style: ax.tripcolor(x, y, z.ravel(), **usual | style))


def _sketch_rectangles(view: View) -> Sketch:
    """An image, in which what is masked stays blank."""
    centres, values = view.evaluate(np.full((1, 2), 0.5))
    first, last = centres[0, 0, 0], centres[-1, -1, 0]
    half = (centres[1, 1, 0] - first) / 2
    usual: Style = {"origin": "lower", "extent": np.ravel([first - half, last + half], "F")}
    return Sketch(2, values[..., 0], lambda panel, z, style: panel.imshow(z.T, **usual | style))


def sketch(view: View) -> Sketch:
    if view.dimension == 3:
        raise InputError("in space, only a surface is drawn, and not animated; write it as .vtu")
    by_cell = {
        "interval": _sketch_intervals,
        "triangle": _sketch_triangles,
        "rectangle": _sketch_rectangles,
    }
    return by_cell[view.elements.cell](view)


def find_limits(domain: Domain, mu: Array, window: ArrayLike | None = None) -> Array:
    """The ranges (2, 2) of the first two axes: a `window`, or all of the domain at `mu`."""
    if window is not None:
        ends = as_finite_array("window", window)
        if ends.shape != (2, 2) or not (ends[:, 0] < ends[:, 1]).all():
            raise InputError(f"a window is two ranges (low, high), not {ends.tolist()!r:.60}")
        return ends
    if domain.fills_bounds or domain.dimension != 2:
        return domain.bounds[:2]
    sides = domain.outline(mu)
    return np.array([sides.min(axis=(0, 1)), sides.max(axis=(0, 1))]).T


def add_panels(
    figure: Figure, count: int, lengths: Array | None = None, projection: str | None = None
) -> list[Axes]:
    """Size a figure for `count` quantities, in true proportion if they have `lengths` (2,)."""
    columns = 2 if count == 4 else min(count, 3)
    rows, room, margins = -(-count // columns), np.array([3.6, 3.2]), [1.6, 0.8]  # in inches
    if lengths is not None:
        room = np.maximum(lengths * (room / lengths).min(), room / 4)
    figure.set_size_inches(*(room + margins) * [columns, rows] + [0, 0.3])
    return [figure.add_subplot(rows, columns, k + 1, projection=projection) for k in range(count)]


def label_panel(
    panel: Axes, artist: Artist, name: str, labels: list[str], limits: Array, dimension: int
) -> None:
    """Name the axes by their `labels`, and the quantity on the second or on a colour bar."""
    panel.set(xlim=limits[0], xlabel=labels[0], ylabel=name)
    if dimension == 2:
        panel.set(ylim=limits[1], ylabel=labels[1])
        panel.figure.colorbar(artist, ax=panel, label=name)  # type: ignore[arg-type]


def _draw_mesh(panel: Axes, edges: Array) -> None:
    """The cells' `edges` (cells, k, 1 or 2); on a line, only where each starts."""
    style: Style = {"colors": "black", "linewidths": 0.15}
    if edges.shape[-1] == 1:
        panel.vlines(edges[:, 0, 0], 0, 1, transform=panel.get_xaxis_transform(), **style)
    else:
        panel.add_collection(import_matplotlib("collections").LineCollection(edges, **style))


def _plot_surface(view: View, names: tuple[str, ...], ax: Axes | None, style: Style) -> Figure:
    """Each triangle in the colour of its mean. `ax` needs the projection "3d"."""
    corners, values = view.evaluate(triangle.VERTICES)
    if ax is not None and ax.name != "3d":
        raise InputError("a surface in space needs an ax with projection='3d'")
    figure = import_matplotlib("pyplot").figure(layout="constrained") if ax is None else ax.figure
    art, ends = import_module("mpl_toolkits.mplot3d.art3d"), corners.reshape(-1, 3)
    limits = {"clim": (style.pop("vmin", None), style.pop("vmax", None)), "antialiased": False}
    panels = add_panels(cast("Figure", figure), len(names), projection="3d") if ax is None else [ax]
    for panel, name, shown in zip(cast("list[Axes3D]", panels), names, values):
        faces = art.Poly3DCollection(corners, array=shown.mean(axis=-1), **limits | style)
        panel.add_collection3d(faces)
        panel.auto_scale_xyz(*ends.T)
        panel.set(xlabel="x", ylabel="y", zlabel="z", aspect="equal")
        figure.colorbar(faces, ax=panel, label=name, shrink=0.7, pad=0.12)
    return cast("Figure", figure)


def plot(
    solution: SolutionRows,
    name: str | None,
    ax: Axes | None,
    t: float | None,
    mesh: bool,
    reference: bool,
    window: ArrayLike | None,
    style: Style,
) -> Figure:
    """See `Solution.plot`."""
    if len(solution.mu) > 1:
        raise InputError(
            "plot takes one solution; pick it with solution.row(index), "
            "or draw the batch as a band with solution[name].plot"
        )
    solution.require_single("plot")
    problem, domain, mu = solution.problem, solution.problem.domain, solution.mu[0]
    names = problem.fields if name is None else (name,)
    if ax is not None and len(names) > 1:
        raise InputError(f"ax holds one quantity, so name one of {', '.join(problem.fields)}")
    if reference and t is not None:
        raise InputError("reference=True draws all times at once, so leave out t")
    title = [problem.box.describe(mu)] if len(problem.box) else []
    if t is not None or domain.has_frames:
        times = parse_times(domain, domain.bounds[-1, 1] if t is None else t)
        if times.ndim:
            raise InputError(f"a picture is of one time t, not of {times.size}")
        title.append(f"t={(t := float(times)):g}")
    view, limits = View(solution, names, t, reference), find_limits(domain, mu, window)
    if view.dimension == 3 and view.elements.cell == "triangle":
        edged: Style = {"edgecolor": "black", "linewidth": 0.15} if mesh else {}
        figure = _plot_surface(view, names, ax, edged | style)
        if ax is None:
            figure.suptitle(", ".join(title))
        for panel in (panel for panel in figure.axes if window is not None and panel.name == "3d"):
            panel.set(xlim=limits[0], ylim=limits[1])
        return figure
    dimension, values, draw = sketch(view)
    rim = np.linspace(triangle.VERTICES, triangle.VERTICES[[1, 2, 0]], _CUTS + 1, axis=1)
    edges = view.elements.outline(rim.reshape(-1, 2)[:, :dimension]) if mesh else None
    if ax is None:
        figure = import_matplotlib("pyplot").figure(layout="constrained")
        figure.suptitle(", ".join(title))
        to_scale = dimension == 2 and (domain.has_frames or not domain.fills_bounds)
        panels = add_panels(figure, len(names), np.ptp(limits, axis=1) if to_scale else None)
    else:
        panels = [ax]
    labels = [f"reference {axis}" if reference else axis for axis in domain.axes]
    for panel, each, shown in zip(panels, names, values):
        label_panel(panel, draw(panel, shown, style), each, labels, limits, dimension)
        if edges is not None:
            _draw_mesh(panel, edges)
        if dimension == 2 and not domain.fills_bounds:
            outline = np.pad(domain.outline(mu), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            panel.plot(*outline.reshape(-1, 2).T, color="black", linewidth=0.8)
            panel.set_aspect("equal")
    return cast("Figure", panels[0].figure)
