"""A solution as a GIF of its profiles in time."""

from __future__ import annotations

import numbers
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..storage.container import PathLike, atomic
from .plotting import import_matplotlib
from .solution import Solution


def animate(
    solution: Solution,
    path: PathLike,
    name: str | None = None,
    *,
    frames: int = 60,
    fps: float = 15,
) -> None:
    """Write a GIF of the fields, or of one quantity, against x as time passes."""
    solution._rows.require_single("animate")
    problem = solution._rows.problem
    if problem.domain.steady:
        raise InputError("a steady solution has no time to animate; plot it")
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"cannot write {path}: an animation's name must end in .gif")
    if not isinstance(frames, numbers.Integral) or frames < 2:
        raise InputError(f"frames must be a whole number from 2 up, not {frames!r}")
    if not isinstance(fps, numbers.Real) or not 0 < fps <= 100:
        raise InputError(f"fps must be above 0 and at most 100, not {fps!r}")
    names = solution.fields if name is None else (name,)
    x, times = (
        np.linspace(*problem.domain.bounds[0], 1500),
        np.linspace(*problem.domain.bounds[1], frames),
    )
    profiles = [solution[each](x, times[:, None]) for each in names]
    # No pyplot, so no window is opened and no display is needed.
    size = (6.4, 1.2 + 2.2 * len(names))
    figure = import_matplotlib("figure").Figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    curves = []
    for panel, label, values in zip(axes, names, profiles):
        curves += panel.plot(x, values[0])
        seen = values[np.isfinite(values)]
        panel.update_datalim([(x[0], seen.min()), (x[0], seen.max())] if seen.size else [])
        panel.autoscale_view()
        panel.set(xlim=problem.domain.bounds[0], ylabel=label)
    axes[-1].set_xlabel(problem.domain.axes[0])
    digits = max(0, int(np.ceil(-np.log10(times[1] - times[0]))))
    writer = import_matplotlib("animation").PillowWriter(fps=fps)
    with atomic(path) as temporary, writer.saving(figure, temporary, dpi=100):
        for frame, time in enumerate(times):
            for curve, values in zip(curves, profiles):
                curve.set_ydata(values[frame])
            axes[0].set_title(f"t = {time:.{digits}f}")
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the axes would shift from frame to frame
