"""What a model file of format 2 holds.

It has the keys of format 1, with the same meaning, and may have those below. A release that knows
only format 1 would pass over them and give wrong answers, which is why the number changed::

    problem     [periodic], [shape (formulas), orientation], [seams], [floored (formulas)]
    space       in (x, y, t), in place of mesh and modes: grid (first, step, shape), levels, [mask]
    levels      "0", "1", … from the coarsest to the finest, each with values, [kept]
    mask        x, y, cells
    mesh        [periodic]
    terms       [viscous, held_left, held_right, held_bottom, held_top], [shape, zoom]
    residual    [nodes]
    block       [bending (weights, index)]

`periodic` lists the numbers of the axes whose ends are joined; along them `map_modes` are Fourier
coefficients. `shape` takes the unit square to the domain, and `orientation` is the sign of its
determinant. `seams` has a row (axis, coordinate) for each line through a corner of a side.
`floored` gives the fields as users get them from the sum of modes. With one axis, `domain` has a
second row (0, 1).

`viscous` is the law's own diffusive flux, and `held_left` and so on belong to it. With it, `rows`
also names the gradients ux, uy, wx and wy, and the geometry's k, reach, tx and ty. `zoom`, the
mapped `nodes` (2, nodes, 1 + M) and `bending` belong to a shape.

In (x, y, t), `grid` holds the first knot, the step and the number of coefficients of the finest
level's cubic B-splines along each axis of the unit cube. Each coarser level has every other knot.
`values` is (rows, fields, N), in half or single precision, with the nodes in C order. `kept` has a
bit for each node, the highest bit first; then row 0 is zero, and the others are those of the nodes
whose bit is set.
`map_modes` is (M, 3, ·, ·, ·): B-splines whose knots divide the cube evenly. `watched` is (points,
3, 3, M).
"""

VERSION = 2
