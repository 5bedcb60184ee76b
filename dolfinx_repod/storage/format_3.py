"""What a model file of format 3 holds. Every model is saved in it.

It has the keys of format 2, with the same meaning, and may have those below. A release that knows
only format 2 would pass over them and give wrong answers, which is why the number changed::

    bounded     1; a model without it gets its bounds when it is opened
    problem     [longitude], [background (formulas)], [wet (formulas)]
    space       [bounds]; on triangles, [masks]
    on curved walls  see domain/meshes/curved.py and spaces/triangles/curved/space.py
    a regression  [directions] (P, r), along which distances count too;
                  [border] between two regimes, see parameters/partitions/regimes.py;
                  [addend_0, addend_1, …], regressions whose values are added
    coverage    [power]; see parameters/coverage.py

Large arrays are deflated; see container.py.

The fields are the sum of modes plus the `background`, a function of position and parameters.
`floored` and `derived` read that total.

`names` lists under "wet" the derived ratios. Each counts in an extreme only where its formula in
`wet` is positive. Under "fixed" it has the values of a law's fixed parameters. The `bounds` are
those of spaces/bounds.py.

A problem may have the formulas `decoded` and `encoded` in place of a background. The first give the
fields from the sum of modes, and the second are their inverse.

A formula may have the operation "layers", whose table has `breaks`, `coefficients` and `inverse`;
see symbolic/layers.py.

A model on a mesh has the keys of domain/meshes/domain.py and spaces/meshes/space.py.

With `longitude`, x is in degrees, and x ± 360 is the same place.

A formula's operation "surface" reads a table in the plane: `x`, `y` and `values`, or `points`,
`triangles`, `values` and `stepped`; and the `orders` of a derivative. See symbolic/surfaces.py.
For a mesh's `envelope` and `dries`, see spaces/meshes/envelope.py.

A mask has the `cells` with no data, whose centres are `x` and `y` in the unit square. Without an
axis y, that is the one point 0.5.
"""

VERSION = 3
