"""Pictures of a solution. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry import triangle
from ..types import Array
from .deformed_cells import PERIMETER
from .quantity import Quantity
from .rows import SolutionRows

_CUTS = 4
"""The straight pieces that stand for a cell's curved edge."""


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


def plot(
    solution: SolutionRows,
    name: str | None = None,
    ax: Any = None,
    *,
    mesh: bool = False,
    reference: bool = False,
    **options: Any,
) -> Any:
    """See `Solution.plot`. Each cell is drawn alone, so nothing is smoothed across a jump."""
    member, problem = solution.require_single("plot"), solution.problem
    quantities = [Quantity(solution, each) for each in (problem.fields if name is None else [name])]
    if ax is not None and len(quantities) > 1:
        raise InputError(f"ax holds one quantity, so name one of {', '.join(problem.fields)}")
    axes = [ax]
    if ax is None:
        columns = 2 if len(quantities) == 4 else min(len(quantities), 3)
        rows = -(-len(quantities) // columns)
        size = (5.2 * columns, 4.0 * rows)
        figure = import_matplotlib("pyplot").figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(quantities))]
        figure.suptitle(problem.box.describe(solution.mu[0]) if len(problem.box) else "")

    def positions(local: Array) -> Array:
        weights = 0 * member.a[0] if reference else member.a[0]
        return problem.domain.from_unit(member.space.maps.forward(weights, local))

    local = triangle.nodes(_CUTS)
    x, y = positions(local).reshape(-1, 2).T
    triangles = (np.arange(0, len(x), len(local))[:, None, None] + _small_triangles()).reshape(
        -1, 3
    )
    style = {"shading": "gouraud", "rasterized": True, **options}
    for panel, quantity in zip(axes, quantities):
        values = quantity._on_cells(member, local)[1].ravel()
        colours = panel.tripcolor(x, y, values, triangles=triangles, **style)
        panel.figure.colorbar(colours, ax=panel, label=quantity.name)
        if mesh:
            rim = np.linspace(PERIMETER[:-1], PERIMETER[1:], _CUTS + 1, axis=1).reshape(-1, 2)
            lines = import_matplotlib("collections").LineCollection
            panel.add_collection(lines(positions(rim), colors="black", linewidths=0.15))
        xlabel, ylabel = (
            f"reference {axis}" if reference else axis for axis in problem.domain.axes
        )
        panel.set(
            xlim=problem.domain.bounds[0],
            ylim=problem.domain.bounds[1],
            xlabel=xlabel,
            ylabel=ylabel,
        )
    return axes[0].figure
