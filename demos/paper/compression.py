"""What the map does to the solutions, and to the number of modes that they need."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dolfinx_repod.cases import exact
from dolfinx_repod.geometry import dg_fields, triangle
from dolfinx_repod.geometry.pixels import cell_centres
from dolfinx_repod.online.surrogate import Surrogate
from dolfinx_repod.parameters.designs import golden_lattice
from dolfinx_repod.reduction.snapshots import Snapshots, pull_back
from dolfinx_repod.results.batch import SolutionBatch
from dolfinx_repod.symbolic.tape import evaluate
from dolfinx_repod.types import Array

from .drawing import panels, save, table
from .study import Study


def best_fit(model: Surrogate, snapshots: Snapshots, row: int) -> tuple[Array, Array]:
    """The least relative L² error in the physical domain, and its coefficients, for each N."""
    space, (local, rule) = model.space, triangle.cell_rule(4)
    a = model.map_fit(snapshots.unit[row, None])[0]
    stretch = np.linalg.det(np.eye(2) + space.maps.gradients(local) @ a)
    root = np.sqrt(space.mesh.areas[:, None] * rule * stretch)[..., None]
    moved = space.maps.forward(a, local).reshape(-1, 2).clip(0, 1)
    target = (root * snapshots.member(row).tabulate(moved.T).reshape(*stretch.shape, -1)).ravel()
    modes = dg_fields.evaluate_local(space.modes, local) * (root * space.scales)[..., None]
    q, r = np.linalg.qr(modes.reshape(len(target), -1))
    parts = np.tril(np.ones_like(r)) * (target @ q)
    errors = np.linalg.norm(target - parts @ q.T, axis=1) / np.linalg.norm(target)
    return errors, np.linalg.solve(r, parts.T).T


def _worst_fits(study: Study, model: Surrogate, unseen: Snapshots) -> Array:
    rows = range(len(unseen))
    return np.max(study.team.map(lambda k: best_fit(model, unseen, k)[0], rows), axis=0)


def _shown(study: Study, row: int, points: Array, state: Array) -> Array:
    formulas = study.solver.problem.sensor_formulas([study.case.shown])
    return evaluate(formulas, study.solver.law.inputs(points, study.corners.mu[row], state))[0]


def _values(member: SolutionBatch, points: Array) -> Array:
    return member.tabulate(points.reshape(-1, 2).T)[0].reshape(*points.shape[:-1], -1)


def draw_solutions(study: Study, path: Path) -> None:
    """The solution at two corners of the box; for a system, also its change since t = 0."""
    problem = study.solver.problem
    changes = len(problem.fields) > 1
    figure, axes = panels(1 + changes, 2, 4.2, squeeze=False)
    points = np.stack(np.meshgrid(cell_centres(300), cell_centres(200)), axis=-1)
    for row, mu in enumerate(study.corners.mu):
        values = _shown(study, row, points, _values(study.corners.member(row), points))
        pictures = {study.case.shown: values, "change since t = 0": values - values[0]}
        for ax, (label, picture) in zip(axes[:, row], pictures.items()):
            x, t = np.moveaxis(problem.domain.from_unit(points), -1, 0)
            figure.colorbar(ax.pcolormesh(x, t, picture), label=label)
            ax.set(title=problem.box.describe(mu), xlabel="x", ylabel="t")
    save(figure, path)


def draw_slices(study: Study, model: Surrogate, path: Path) -> None:
    problem, corners = study.solver.problem, study.corners
    figure, axes = panels(2, 3, sharex=True, sharey="col")
    for row, mu in enumerate(corners.mu):
        member, a = corners.member(row), model.map_fit(corners.unit[row, None])
        fitted = SolutionBatch(model.space, best_fit(model, corners, row)[1][2:3], a)
        displacement = study.maps(corners.unit[row, None])[0]
        for (above, below), time in zip(axes.T, study.case.times):
            level = time / problem.domain.bounds[1, 1]
            points = np.column_stack([cell_centres(500), np.full(500, level)])
            x = problem.domain.from_unit(points)[:, 0]
            full, best = (_shown(study, row, points, _values(u, points)) for u in (member, fitted))
            above.plot(x, full, f"C{row}", lw=2.5, label=problem.box.describe(mu))
            above.plot(x, best, "k", lw=0.8, label="best fit, N = 3" if row else None)
            moved = points + study.maps.basis.evaluate(displacement, points)
            below.plot(x, _shown(study, row, moved, pull_back(member, displacement, points)))
            above.set(title=f"physical, t = {time:g}", xlabel="x")
            below.set(title=f"reference, X₂ = {time:g}", xlabel="X₁")
    for ax in axes[:, 0]:
        ax.set_ylabel(study.case.shown)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save(figure, path)


def draw_decay(axes: Array, curves: dict[str, tuple[Array, Array]], error: str) -> None:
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


def _discretisation_error(study: Study) -> float:
    points = golden_lattice(2584)
    x, t = study.solver.problem.domain.from_unit(points.T).T

    def error(row: int) -> float:
        true = exact.burgers(study.unseen.mu[row], x, t)
        miss = study.unseen.member(row).tabulate(points)[0] - true
        return float(np.linalg.norm(miss) / np.linalg.norm(true))

    return float(np.mean(study.team.map(error, range(len(study.unseen)))))


def report(study: Study, output: Path) -> Iterator[str]:
    most = 2 * study.counts[-1]
    models = {"unregistered": study.compressed(most, False), "registered": study.compressed(most)}
    curves = {
        label: (model.training["eigenvalues"], _worst_fits(study, model, study.unseen))
        for label, model in models.items()
    }
    # A composed snapshot leaves the DG space, and no number of modes makes up for that part.
    within = _worst_fits(study, models["registered"], study.unseen_mapped)
    if study.team.rank == 0:
        draw_solutions(study, output / f"{study.name}_solution.png")
        draw_slices(study, models["registered"], output / f"{study.name}_slices.png")
        figure, axes = panels(1, 2, 4.2)
        draw_decay(axes, curves, "worst best-fit error, unseen")
        axes[1].plot(np.arange(len(within)) + 1, within, "C1:", label="within the DG space")
        axes[1].legend()
        save(figure, output / f"{study.name}_registration.png")
    yield f"map modes: {len(study.maps.modes)} (paper: {study.case.map_modes})"
    plain, mapped = (errors for _, errors in curves.values())
    rows = {"unregistered": plain, "registered": mapped, "registered, within the DG space": within}
    count = len(study.counts)
    rows = {label: errors[:count] for label, errors in rows.items()}
    rows["unregistered over registered"] = plain[:count] / mapped[:count]
    yield from table("worst best-fit L2 error", rows)
    if study.name == "burgers":
        yield f"full model against the exact solution, mean L2: {_discretisation_error(study):.1e}"
