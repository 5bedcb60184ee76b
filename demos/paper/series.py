"""Compress one solution's profiles in time, with and without a map of space alone."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dolfinx_repod.reduction import pod, register_series

from .compression import draw_decay
from .drawing import panels, save
from .study import Study, centres

_POINTS, _SHOWN, _MOST = 600, 20, 30


def _worst_fits(profiles: np.ndarray, modes: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """For each N, the worst relative L² error with the weight `stretch`, the map's slope."""
    errors = []
    for profile, root in zip(profiles, np.sqrt(stretch)):
        target, q = root * profile, np.linalg.qr(root[:, None] * modes)[0]
        gaps = target[:, None] - np.cumsum(q * (target @ q), axis=1)
        errors.append(np.linalg.norm(gaps, axis=0) / np.linalg.norm(target))
    return np.max(errors, axis=0)


def report(study: Study, output: Path) -> Iterator[str]:
    x, times = centres(_POINTS), np.linspace(*study.plain.domain[1], len(study.samples))
    plain = study.corners.row(0)["u"](x, times[:, None])
    mapped, positions = register_series(plain)
    slopes = np.gradient(positions, x, axis=1)
    kinds = {"unregistered": (plain, np.ones_like(plain)), "registered": (mapped, slopes)}
    figure, axes = panels(2, 4, 3.1)
    curves = {}
    for column, (label, (profiles, stretch)) in enumerate(kinds.items()):
        modes, eigenvalues, alpha = pod(profiles.T, modes=_MOST)
        curves[label] = eigenvalues, _worst_fits(profiles, modes, stretch)
        for ax, time in zip(axes[:, column], (0.05, 0.3)):
            row = np.abs(times - time).argmin()
            ax.plot(x, profiles[row], f"C{column}", lw=2.5)
            ax.plot(x, modes[:, :_SHOWN] @ alpha[row, :_SHOWN], "k", lw=0.8, label=f"N = {_SHOWN}")
            ax.set(title=f"{label}, t = {time}")
    axes[0, 0].legend()
    for ax, time in zip(axes[:, 2], (0.4, 0.45)):
        row = np.abs(times - time).argmin()
        ax.plot(x, plain[row], x, mapped[row])
        ax.set(title=f"both, t = {time}")
    draw_decay(axes[:, 3], curves, "worst best-fit error")
    save(figure, output / f"{study.name}_space_only.png")
    count = pod((positions - x).T, tolerance=1e-4).modes.shape[1]
    yield ""
    yield f"space alone, {len(times)} profiles at one parameter: {count} map modes (paper: 4)"
    for label, (_, errors) in curves.items():
        needed = 1 + np.count_nonzero(errors >= 1e-2)
        yield (
            f"  {label}: worst error {errors[3]:.1e} at N = 4; under 1e-2 "
            + (f"from N = {needed}" if needed <= len(errors) else f"beyond N = {len(errors)}")
        )
