"""A solution as a GIF of its profiles or frames in time."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..storage.container import PathLike, atomic
from ..types import Array
from .grids.frames import Frames
from .plotting import add_panels, draw_frame, import_matplotlib
from .points import span_axis
from .solution import Solution


def animate(
    solution: Solution,
    path: PathLike,
    name: str | None = None,
    *,
    frames: int = 60,
    fps: float = 15,
) -> None:
    """Write a GIF of the fields, or of one quantity, against x or (x, y) as time passes."""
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
    times = span_axis(problem.domain, -1, frames)
    # No pyplot, so no window is opened and no display is needed.
    figure = import_matplotlib("figure").Figure(layout="constrained")
    start = _start_frames if solution._rows.on_grid else _start_profiles
    show = start(figure, solution, names, times)
    digits = max(0, int(np.ceil(-np.log10(times[1] - times[0]))))
    writer = import_matplotlib("animation").PillowWriter(fps=fps)
    with atomic(path) as temporary, writer.saving(figure, temporary, dpi=100):
        for frame, time in enumerate(times):
            show(frame)
            figure.suptitle(f"t = {time:.{digits}f}")
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the axes would shift from frame to frame


def _start_profiles(
    figure: Any, solution: Solution, names: Sequence[str], times: Array
) -> Callable[[int], None]:
    """Draw the first profiles, and return what shows those of another of the `times`."""
    x = span_axis(solution._rows.problem.domain, 0, 1500)
    profiles = [solution[each](x, times[:, None]).reshape(len(times), -1) for each in names]
    figure.set_size_inches(6.4, 1.2 + 2.2 * len(names))
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    curves = []
    for panel, label, values in zip(axes, names, profiles):
        curves += panel.plot(x, values[0])
        seen = values[np.isfinite(values)]
        panel.update_datalim([(x[0], seen.min()), (x[0], seen.max())] if seen.size else [])
        panel.autoscale_view()
        panel.set(xlim=x[[0, -1]], ylabel=label)
    axes[-1].set_xlabel("x")

    def show(frame: int) -> None:
        for curve, values in zip(curves, profiles):
            curve.set_ydata(values[frame])

    return show


def _start_frames(
    figure: Any, solution: Solution, names: Sequence[str], times: Array
) -> Callable[[int], None]:
    """As `_start_profiles`, in (x, y). The colours mean the same at all times."""
    frames, images = Frames(solution._rows, "animate"), []
    films = np.stack([frames.evaluate(time, *names).T.astype(np.float32) for time in times], axis=1)
    axes = add_panels(figure, len(names), solution._rows.problem.domain.lengths[:2])
    for panel, label, film in zip(axes, names, films):
        seen = film[np.isfinite(film)]
        limits = {"vmin": seen.min(), "vmax": seen.max()} if seen.size else {}
        images.append(draw_frame(panel, frames, label, film[0], limits))

    def show(frame: int) -> None:
        for image, film in zip(images, films):
            image.set_data(film[frame])

    return show
