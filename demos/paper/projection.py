"""The reduced models: each projection, then empirical quadrature and its speed."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from .drawing import panels, save, table
from .study import Study
from .variants import PROJECTIONS, TOLERANCES, Results

_SPACES = {True: "continuous", False: "discontinuous"}
_SAMPLED = [f"{tolerance:.0e}" for tolerance in TOLERANCES]


def _column(results: Results, name: str, label: str, continuous: bool = True) -> np.ndarray:
    values = [getattr(result, name) for result in results[continuous, label]]
    return np.array([len(cells) for cells in values] if name == "cells" else values)


def _plot(ax: Any, curves: dict[str, np.ndarray], **labels: str) -> None:
    for (label, values), marker in zip(curves.items(), "os^vD+"):
        ax.plot(np.arange(len(values)) + 1, values, marker=marker, mfc="none", label=label)
    ax.set(**{"xlabel": "N", "yscale": "log", **labels})
    ax.locator_params(axis="x", integer=True)


def _projections(study: Study, results: Results, output: Path) -> Iterator[str]:
    figure, axes = panels(1, 2, 4.6, sharey=True)
    for ax, (continuous, space) in zip(axes, _SPACES.items()):
        labels = ("best fit", *PROJECTIONS)
        errors = {label: _column(results, "error", label, continuous) for label in labels}
        _plot(ax, errors, title=space, ylabel="mean error, unseen")
        yield from table(f"mean L2 error, {space}", errors)
        rise = (errors["J = 2N"][1:] / errors["J = 2N"][:-1]).max()
        yield f"  with J = 2N, one more mode multiplies the error by at most {rise:.2f}"
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    save(figure, output / f"{study.name}_projection.png")
    for continuous, label in results:
        failed = _column(results, "failed", label, continuous)
        if failed.any():
            yield f"unconverged solves by N ({label}, {_SPACES[continuous]}): {failed.tolist()}"


def _quadrature(study: Study, results: Results, full: float, output: Path) -> Iterator[str]:
    cells, errors, seconds = (
        {f"tolerance {label}": _column(results, name, label) for label in _SAMPLED}
        for name in ("cells", "error", "seconds")
    )
    whole = _column(results, "seconds", "J = 2N")
    speedups = {
        f"over {name}, {label}": baseline / seconds[f"tolerance {label}"]
        for name, baseline in (("full model", full), ("all cells", whole))
        for label in _SAMPLED
    }
    shares = {label: 100 * count / len(study.plain.nodes) for label, count in cells.items()}
    errors["all cells"] = _column(results, "error", "J = 2N")
    times = {label: 1e3 * values for label, values in {**seconds, "all cells": whole}.items()}
    tables = {
        "sampled cells, %": shares,
        "mean L2 error": errors,
        "CPU time of a query, ms": times,
        "speed-up": speedups,
    }
    figure, axes = panels(2, 2, 4.2)
    for ax, (title, curves) in zip(axes.flat, tables.items()):
        _plot(ax, curves, ylabel=title, yscale="linear" if curves is shares else "log")
        yield from table(title, curves)
    axes[0, 1].legend(fontsize="small")
    axes[1, 1].legend(fontsize="x-small", ncols=2, loc="lower center", bbox_to_anchor=(0.45, 1))
    save(figure, output / f"{study.name}_quadrature.png")
    first, last = study.case.speedups
    yield f"The paper's speed-ups run from {first} (N = 1) to {last} (N = 10), over an explicit"
    yield f"time-marching code in Matlab. Ours are over our space-time full model, {full:.2f} s."


def _cells(study: Study, results: Results, path: Path) -> Iterator[str]:
    """The sampled cells, over the tenth of the cells in which the mapped last field varies most."""
    model = study.registered
    x, t = model.nodes[:, [0, 3, 5]].reshape(-1, 2).T
    cells = np.arange(len(x)).reshape(-1, 3)
    # A quadratic's mean over a triangle is that of its values at the edges' midpoints.
    modes = model.modes[..., -1:]
    modes = study.flatten(modes - modes[:, :, [1, 2, 4]].mean(axis=2, keepdims=True))
    deviations = (model.training["coefficients"] @ modes).reshape(-1, *model.nodes.shape[:2])
    steepness = np.linalg.norm(deviations, axis=2).mean(axis=0)
    steep = steepness > np.quantile(steepness, 0.9)
    first = np.isclose(t[cells], 0).any(axis=1)
    figure, axes = panels(1, 2, 4.2, sharey=True)
    for ax, count in zip(axes, (2, min(6, study.counts[-1]))):
        sampled = np.isin(np.arange(len(cells)), results[True, _SAMPLED[0]][count - 1].cells)
        colours, kinds = ListedColormap(["white", "lightblue", "C3"]), np.where(sampled, 2, steep)
        ax.tripcolor(x, t, cells, facecolors=kinds, cmap=colours, ec="0.8", lw=0.3)
        ax.set(
            title=f"N = {count}: {sampled.sum()} of {len(cells)} cells", xlabel="X₁", ylabel="X₂"
        )
        ax.margins(0)
        yield (
            f"of {sampled.sum()} sampled cells at N = {count}, {steep[sampled].sum()} are among "
            f"the steepest tenth, and {first[sampled].sum()} among the {first.mean():.0%} at t = 0"
        )
    save(figure, path)


def report(study: Study, results: Results, output: Path) -> Iterator[str]:
    yield from _projections(study, results, output)
    yield from _quadrature(study, results, study.full_seconds(), output)
    yield from _cells(study, results, output / f"{study.name}_cells.png")
