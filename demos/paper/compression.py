"""What the map does to the solutions, and to the number of modes that they need."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from dolfinx_repod.reduction import best_fit

from .drawing import panels, save, table
from .study import Study, centres


def draw_solutions(study: Study, path: Path) -> None:
    """The solution at two corners of the box; for a system, also its change since t = 0."""
    shown, changes = study.case.shown, len(study.plain.fields) > 1
    figure, axes = panels(1 + changes, 2, 4.2, squeeze=False)
    length, duration = study.plain.domain[:, 1]
    x, t = np.meshgrid(length * centres(300), duration * centres(200))
    for column, mu, values in zip(axes.T, study.corners.mu, study.corners[shown](x, t)):
        pictures = {shown: values, "change since t = 0": values - values[0]}
        for ax, (label, picture) in zip(column, pictures.items()):
            figure.colorbar(ax.pcolormesh(x, t, picture), label=label)
            ax.set(title=study.describe(mu), xlabel="x", ylabel="t")
    save(figure, path)


def draw_slices(study: Study, path: Path) -> None:
    model, shown = study.registered, study.case.shown
    figure, axes = panels(2, 3, sharex=True, sharey="col")
    x = model.domain[0, 1] * centres(500)
    for row, mu in enumerate(study.corners.mu):
        full = study.corners.row(row)
        best = best_fit(model, full, modes=3).solution
        # The map takes the model's nodes to the solution's.
        move = LinearNDInterpolator(model.nodes.reshape(-1, 2), best.nodes.reshape(-1, 2))
        for (above, below), time in zip(axes.T, study.case.times):
            above.plot(x, full[shown](x, time), f"C{row}", lw=2.5, label=study.describe(mu))
            label = "best fit, N = 3" if row else None
            above.plot(x, best[shown](x, time), "k", lw=0.8, label=label)
            below.plot(x, full[shown](*move(x, time).clip(*model.domain.T).T))
            above.set(title=f"physical, t = {time:g}", xlabel="x")
            below.set(title=f"reference, X₂ = {time:g}", xlabel="X₁")
    for ax in axes[:, 0]:
        ax.set_ylabel(shown)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save(figure, path)


def draw_decay(axes, curves: dict[str, tuple[np.ndarray, np.ndarray]], error: str) -> None:
    """Eigenvalues and errors against N, for each label."""
    for label, (eigenvalues, errors) in curves.items():
        counts = np.arange(1, len(errors) + 1)
        axes[0].semilogy(counts, eigenvalues[: len(errors)] / eigenvalues[0], ".-", label=label)
        axes[1].semilogy(counts, errors, ".-")
    axes[0].set(xlabel="N", ylabel="POD eigenvalue over the first")
    axes[1].set(xlabel="N", ylabel=error)
    axes[0].legend()
    for ax in axes:
        ax.locator_params(axis="x", integer=True)


def _measure_discretisation_error(unseen: repod.Solution) -> float:
    x, t = centres(199)[:, None], 0.8 * centres(13)
    truth = np.array([exact.burgers(mu, x, t).ravel() for mu in unseen.mu])
    gaps = unseen(x, t).reshape(truth.shape) - truth
    return np.mean(np.linalg.norm(gaps, axis=1) / np.linalg.norm(truth, axis=1))


def report(study: Study, output: Path) -> Iterator[str]:
    models = {"unregistered": study.plain, "registered": study.registered}
    curves = {
        label: (model.training["eigenvalues"], best_fit(model, study.unseen).errors.max(axis=0))
        for label, model in models.items()
    }
    # A composed snapshot leaves the DG space, and no number of modes makes up for that part.
    within = best_fit(study.registered, study.unseen_mapped).errors.max(axis=0)
    draw_solutions(study, output / f"{study.name}_solution.png")
    draw_slices(study, output / f"{study.name}_slices.png")
    figure, axes = panels(1, 2, 4.2)
    draw_decay(axes, curves, "worst best-fit error, unseen")
    axes[1].plot(np.arange(len(within)) + 1, within, "C1:", label="within the DG space")
    axes[1].legend()
    save(figure, output / f"{study.name}_registration.png")
    yield f"map modes: {len(study.registered.map_modes)} (paper: {study.case.map_modes})"
    plain, mapped = (errors for _, errors in curves.values())
    rows = {"unregistered": plain, "registered": mapped, "registered, within the DG space": within}
    count = len(study.counts)
    rows = {label: errors[:count] for label, errors in rows.items()}
    rows["unregistered over registered"] = plain[:count] / mapped[:count]
    yield from table("worst best-fit L2 error", rows)
    if study.name == "burgers":
        error = _measure_discretisation_error(study.unseen)
        yield f"full model against the exact solution, mean L2: {error:.1e}"
