"""Recovered Hessians, and the metric whose unit triangles minimise the L² interpolation error.

For a Hessian H, with |H| the matrix of the same eigenvectors and absolute eigenvalues, that is

    M = c det(|H|)^(-1/6) |H|    (Loseille and Alauzet 2011, for L² in two dimensions).

An eigenvalue λ of M asks for the length 1/√λ. A unit triangle has the area √3/4 in the metric, so c
is iterated until ∫ √det M = cells · √3/4. Taddei and Zhang (2020) have no such step.

On a line the same rule asks for the widths h = c |H_xx|^(-2/5). They are lowered until
|h'| ≤ log q, which keeps neighbouring columns within the ratio q, and each column then holds the
same share of ∫ dx/h (de Boor 1973; Kautsky and Nichols 1980).
"""

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.special

from ...domain.domain import Domain
from ...types import Array
from .mesh import Mesh
from .mesh_lines import share_out

SHORTEST = 1e-5
"""No cell is asked to be smaller than this in any direction."""
_LARGEST_ASPECT, _THIN_ASPECT = 300.0, 6.0
"""The largest aspect ratio of any cell, and of a very thin one. Longer cells save unknowns along a
straight front, and fit worse where it bends or moves."""
_LEAST_CURVATURE = 1e-8
"""A floor on the eigenvalues of |H|, so that the metric exists where a field is linear."""
_SCALING_STEPS = 30
"""The bounds on the lengths make the number of cells nonlinear in c, so c takes several steps."""
_GRADING = 1.3
"""The largest ratio of neighbouring columns' widths, so that a shock that moves a little still
finds thin ones."""


def build_vertex_average(mesh: Mesh) -> scipy.sparse.csr_array:
    """The matrix that averages values on cells to the vertices, by area and across joined sides."""
    cell, vertex = np.repeat(np.arange(len(mesh)), 3), mesh.joined[mesh.cells.ravel()]
    weights = mesh.areas[cell] / np.bincount(vertex, mesh.areas[cell])[vertex]
    return scipy.sparse.csr_array((weights, (vertex, cell)))[mesh.joined]


def recover_hessian(mesh: Mesh, values: Array) -> Array:
    """Σ |H| over the columns of `values` (vertices, k): (vertices, 2, 2).

    H is recovered by taking the gradient in each cell and averaging it to the vertices, twice.
    """
    average = build_vertex_average(mesh)

    def gradient(nodal: Array) -> Array:
        rises = nodal[mesh.cells[:, 1:]] - nodal[mesh.cells[:, :1]]
        return average @ (mesh.inverse_jacobians.swapaxes(1, 2) @ rises).reshape(len(mesh), -1)

    second = gradient(gradient(values)).reshape(len(values), 2, 2, -1)
    a, b, c = second[:, 0, 0], (second[:, 0, 1] + second[:, 1, 0]) / 2, second[:, 1, 1]
    # |H| = √(H²), which has a closed form in two dimensions.
    product = np.abs(a * c - b * b)
    trace = np.sqrt(a * a + 2 * b * b + c * c + 2 * product) + 1e-30
    entries = [a * a + b * b + product, b * (a + c), b * (a + c), c * c + b * b + product]
    return (np.array(entries) / trace).sum(axis=-1).T.reshape(-1, 2, 2)


def build_metric(
    mesh: Mesh, hessians: Array, cells: float, longest: float = 0.25, thinnest: float = SHORTEST
) -> Array:
    """The metric (vertices, 2, 2) for `hessians` of that shape, in which `cells` fill the square.

    No cell is longer than `longest`, so that smooth regions keep a few. Only a cell that is short
    as well, as where fronts meet, may be thinner than `thinnest`. Both are `Mesh.widths`.
    """
    density = np.exp(build_vertex_average(mesh) @ np.log(mesh.density))[:, None]
    values, vectors = np.linalg.eigh(hessians / density[..., None])
    values = np.maximum(values, values[:, 1:] / _LARGEST_ASPECT**2 + _LEAST_CURVATURE)
    # L¹ would take the power 1/4, but the error made at a shock or a corner spreads downstream.
    values /= values.prod(axis=1, keepdims=True) ** (1 / 6)
    shares = np.bincount(mesh.cells.ravel(), np.repeat(mesh.shares / 3, 3))
    scale = 1.0
    for _ in range(_SCALING_STEPS):
        bounded = np.clip(scale * values, longest**-2, SHORTEST**-2)
        bounded = np.minimum(bounded, np.maximum(thinnest**-2, _THIN_ASPECT**2 * bounded[:, :1]))
        scale *= cells * np.sqrt(3) / 4 / (shares @ np.sqrt(bounded.prod(axis=1)))
    return (vectors * np.maximum(density * bounded, longest**-2)[:, None]) @ vectors.swapaxes(1, 2)


def count_cells(mesh: Mesh, metric: Array) -> float:
    """About how many unit triangles of the `metric` (vertices, 2, 2) fill the `mesh`."""
    sizes = np.sqrt(np.linalg.det(metric))[mesh.cells].mean(axis=1)
    return float(mesh.areas @ sizes * 4 / np.sqrt(3))


def grade_columns(
    mesh: Mesh, hessians: Array, cells: int, longest: float, thinnest: float, domain: Domain
) -> Mesh:
    """The strip of about `cells` triangles for `hessians` (vertices, 2, 2) on the line `domain`.

    As in `build_metric`, `longest` may add cells, and `thinnest` yields where it would cost some.
    """
    columns_x, line = np.unique(mesh.points[:, 0], return_inverse=True)
    curvatures = np.bincount(line, np.abs(hessians[:, 0, 0])) / np.bincount(line)
    x = np.union1d(columns_x, domain.seams[0])
    shape = np.interp(x, columns_x, curvatures + _LEAST_CURVATURE) ** -0.4
    columns = max(cells // 2, int(np.ceil(1 / longest)))
    thinnest = min(max(thinnest, SHORTEST), 1 / columns)

    def find_widths(log_scale: float) -> Array:
        # The bounds are a little wide, so that rounding cannot put `columns` out of reach.
        widths = np.clip(np.exp(log_scale) * shape, thinnest * (1 - 1e-6), longest * (1 + 1e-6))
        return limit_slope(x, widths, np.log(_GRADING), bool(domain.periodic))

    def count_columns(widths: Array) -> Array:
        """∫ dx/h from 0 to each x, for h linear in between."""
        means = widths[:-1] * scipy.special.exprel(np.diff(np.log(widths)))
        return np.append(0, np.cumsum(np.diff(x) / means))

    bracket = np.log(thinnest / shape.max() / 2), np.log(2 * longest / shape.min())
    widths = find_widths(
        scipy.optimize.brentq(lambda c: count_columns(find_widths(c))[-1] - columns, *bracket)
    )
    counts, ends = count_columns(widths), np.unique([0.0, *domain.seams[0], 1.0])
    at_ends = np.interp(ends, x, counts)
    pieces = zip(at_ends, at_ends[1:], share_out(columns, np.diff(at_ends)))
    levels = np.concatenate([np.linspace(low, high, n + 1)[1:-1] for low, high, n in pieces])
    k = np.searchsorted(counts, levels) - 1
    rest, slopes = levels - counts[k], np.diff(widths)[k] / np.diff(x)[k]
    lines = x[k] + widths[k] * rest * scipy.special.exprel(slopes * rest)
    return Mesh.strip(np.union1d(lines, ends), domain.periodic)


def limit_slope(x: Array, values: Array, slope: float, periodic: bool) -> Array:
    """The largest function below `values` at the rising `x` that is no steeper than `slope`."""
    if periodic:
        around = np.concatenate([x - 1, x, x + 1])
        return limit_slope(around, np.tile(values, 3), slope, False)[len(x) : -len(x)]
    from_left = np.minimum.accumulate(values - slope * x) + slope * x
    from_right = np.minimum.accumulate((values + slope * x)[::-1])[::-1] - slope * x
    return np.minimum(from_left, from_right)
