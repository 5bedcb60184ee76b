"""A solution as a GIF of its profiles or frames in time."""

from __future__ import annotations

import numbers
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..storage.container import PathLike, atomic
from .elements import View
from .plotting import Style, add_panels, find_limits, import_matplotlib, label_panel, sketch
from .points import span_axis
from .solution import Solution


def animate(
    solution: Solution,
    path: PathLike,
    name: str | None = None,
    *,
    frames: int = 60,
    fps: float = 15,
    window: ArrayLike | None = None,
) -> None:
    """Write a GIF of the fields, or of one quantity, against x or (x, y) as time passes."""
    solution._rows.require_single("animate")
    domain = solution._rows.problem.domain
    if domain.steady:
        raise InputError("a steady solution has no time to animate; plot it")
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"cannot write {path}: an animation's name must end in .gif")
    if not isinstance(frames, numbers.Integral) or frames < 2:
        raise InputError(f"frames must be a whole number from 2 up, not {frames!r}")
    if not isinstance(fps, numbers.Real) or not 0 < fps <= 100:
        raise InputError(f"fps must be above 0 and at most 100, not {fps!r}")
    names = solution.fields if name is None else (name,)
    times = span_axis(domain, -1, frames)
    film = [sketch(View(solution._rows, names, time)) for time in times]
    # No pyplot, so no window is opened and no display is needed.
    figure = import_matplotlib("figure").Figure(layout="constrained")
    limits, dimension = find_limits(domain, solution._rows.mu[0], window), film[0].dimension
    if dimension == 1:
        figure.set_size_inches(6.4, 1.2 + 2.2 * len(names))
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    else:
        panels = add_panels(figure, len(names), np.ptp(limits, axis=1))
    styles: list[Style] = []
    for k, panel in enumerate(panels):  # heights and colours mean the same at all times
        shown = [frame.values[k][np.isfinite(frame.values[k])] for frame in film]
        ends = np.sort([end for z in shown if z.size for end in (z.min(), z.max())] or [0.0])
        if dimension == 1:
            panel.update_datalim([(limits[0, 0], end) for end in ends])
        styles.append({"color": "C0"} if dimension == 1 else {"vmin": ends[0], "vmax": ends[-1]})
    digits = max(0, int(np.ceil(-np.log10(times[1] - times[0]))))
    writer = import_matplotlib("animation").PillowWriter(fps=fps)
    with atomic(path) as temporary, writer.saving(figure, temporary, dpi=100):
        for time, frame in zip(times, film):
            artists = list(map(frame.draw, panels, frame.values, styles))
            for panel, artist, label in zip(panels, artists, names if frame is film[0] else ()):
                label_panel(panel, artist, label, list(domain.axes), limits, dimension)
            figure.suptitle(f"t = {time:.{digits}f}")
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the axes would shift from frame to frame
            for artist in artists:
                artist.remove()
