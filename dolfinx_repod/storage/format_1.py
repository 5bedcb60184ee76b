"""What a model file of format 1 holds, and in which order.

These keys and orders belong to the files that users have stored, and never follow a name in the
code. Each class spells its own keys out in its `to_tree` and `from_tree`. Those in brackets may be
absent::

    model       problem, space, state_fit, map_fit, estimator, watched, training, record,
                [terms, projection]
    problem     names, domain, bounds, logarithmic, derived (formulas), [wider_bounds]
    space       those of its kind, in `spaces.kinds`; in format 1 it is of triangles
    regression  kernel, centres, lengths, powers, weights, misses
    estimator   points, errors, gains, [residual], [samples, reaches, variation]
    training    samples, coefficients, map_coefficients, eigenvalues, map_eigenvalues
    terms       formulas for each of flux, source, facet, viscosity, diffusion, left, gap_left, …
    formulas    operations, operands, constants, outputs, tables (breaks, coefficients, vanishes),
                [bounded]
    projection  sizes, tolerance, springs, norm or residual, [inverse (a regression)]
    residual    blocks, diffusion (detail, heights, local, source), cells, [rows]
    block       state, geometry, test

`state_fit` and `map_fit` are regressions, and `misses` their leave-one-out errors. `watched` holds
the map's gradients where it comes closest to folding, `springs` the Tikhonov weights, and `detail`
the modes' coefficients beyond each cell's mean.

`rows` is JSON that names the rows of each block's three tables. A file without it has a row for
each input that the block's formulas read and each output that is not zero, in the orders below.
"""

from __future__ import annotations

GEOMETRY_ROWS = ("g0", "g1", "g2", "g3", "height", "nx", "ny", "x", "y")
"""The map's gradient by rows, the cell's least height, the mapped normal and the position."""


def list_state_rows(fields: int, degree: int) -> list[str]:
    """The highest modes h, the normal stresses s, the state u and the outer state w.

    The fields' numbers are ordered as text, so with many fields u10 comes before u2.
    """
    highest = sorted(f"h{k}_{index}" for k in range(fields) for index in range(degree + 1))
    numbers = sorted(map(str, range(fields)))
    return [*highest, *(f"{letter}{number}" for letter in "suw" for number in numbers)]


def list_output_rows(fields: int) -> list[tuple[str, int]]:
    """Each kind of test weight with each field."""
    return [(kind, field) for kind in ("dx", "dy", "value", "gap") for field in range(fields)]
