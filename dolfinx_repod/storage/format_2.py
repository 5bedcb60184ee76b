"""What a model file of format 2 holds.

It has the keys of format 1, with the same meaning, and may have those below. A release that knows
only format 1 would pass over them and give wrong answers, which is why the number changed::

    problem     [periodic], [shape (formulas), orientation], [seams], [floored (formulas)]
    space       a grid, or a periodic mesh: see each kind in `spaces.kinds`
    mask        x, y, cells
    terms       [viscous, held_left, held_right, held_bottom, held_top], [shape, zoom]
    residual    [nodes]
    block       [bending (weights, index)]

`periodic` lists the numbers of the axes whose ends are joined. `shape` takes the unit square to the
domain, and `orientation` is the sign of its determinant. `seams` has a row (axis, coordinate) for
each line through a corner of a side. `floored` gives the fields as users get them from the sum of
modes. With one axis, `domain` has a second row (0, 1). In d axes, `watched` is (points, d, d, M).

`viscous` is the law's own diffusive flux, and `held_left` and so on belong to it. With it, `rows`
also names the gradients ux, uy, wx and wy, and the geometry's k, reach, tx and ty. `zoom`, the
mapped `nodes` (2, nodes, 1 + M) and `bending` belong to a shape.
"""
