"""Random expressions agree between UFL, the graph, the compiled forms and finite differences."""

import operator

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.law.tracing.expressions import stand_in
from dolfinx_repod.law.tracing.lowering import lower
from dolfinx_repod.sources.dg.to_ufl import to_ufl
from dolfinx_repod.symbolic.formula import apply, jacobian, sort_nodes, variable
from dolfinx_repod.symbolic.operations import OPERATIONS
from dolfinx_repod.symbolic.tape import evaluate

POINTS = np.random.default_rng(0).uniform(0.02, 0.48, (25, 2))
AT = dict(zip("xy", POINTS.T))
TABLE = repod.Table([-0.3, 0.1, 0.2, 0.6], [1, 0, 0.5, 0.2], "pchip", "hold")


def small(value):
    return ufl.sin(value) / 3


def choose(condition):
    return lambda a, b: ufl.conditional(condition(a, b), a * b, a - b)


OPERATORS = [
    *(operator.add, operator.sub, operator.mul, ufl.min_value, ufl.max_value, ufl.atan2),
    lambda a, b: a / (1 + b**2),
    lambda a, b: (0.4 + small(a)) ** (1 + small(b)),
    lambda a, b: a**3 + abs(b) * ufl.sign(a),
    lambda a, b: ufl.sqrt(1 + small(a)) * ufl.ln(1 + small(b)),
    *(
        lambda a, b, name=name: getattr(ufl, name)(small(a)) * b
        for name in "exp cos tan sinh cosh tanh asin acos atan erf".split()
    ),
    *map(choose, (ufl.lt, ufl.le, ufl.gt, ufl.ge, ufl.eq, ufl.ne)),
    choose(lambda a, b: ufl.And(a > 0, ufl.Not(b > 0))),
    choose(lambda a, b: ufl.Or(a > 0, b > 0)),
]


def expressions(x, y, seed):
    """Each operator once at the root, over random others."""
    rng = np.random.default_rng(seed)

    def grow(depth, root=None):
        if not depth:
            a, b, c = rng.uniform(-1, 1, 3).tolist()
            return a * (x - 0.25) + b * (y - 0.25) + c / 20
        chosen = root or OPERATORS[rng.integers(len(OPERATORS))]
        return chosen(grow(depth - 1), grow(rng.integers(depth)))

    return [grow(2 + seed % 2, root) for root in OPERATORS]


@pytest.fixture(scope="module")
def triangle():
    element = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1).ufl_domain()
    corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    domain = ufl.Mesh(element.ufl_coordinate_element())
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.array([[0, 1, 2]]), domain, corners)


def stand_ins():
    return stand_in(variable("x")), stand_in(variable("y"))


@pytest.mark.parametrize("seed", range(3))
def test_the_graph_agrees_with_ufl_and_its_slopes_with_differences(seed, triangle):
    stated = expressions(*stand_ins(), seed)
    formulas = list(map(lower, stated))
    plain = expressions(*ufl.SpatialCoordinate(triangle), seed)
    right = [[e.evaluate(tuple(point), {}, (), {}) for point in POINTS] for e in plain]
    assert evaluate(formulas, AT) == pytest.approx(np.array(right, dtype=float))
    for axis, name in enumerate("xy"):
        up, down = (evaluate(formulas, {**AT, name: AT[name] + h}) for h in (1e-7, -1e-7))
        slopes = evaluate([lower(e.dx(axis)) for e in stated], AT)
        assert slopes == pytest.approx((up - down) / 2e-7, rel=1e-5, abs=1e-6)


def test_compiled_forms_agree_with_the_graph(triangle):
    x, y = stand_ins()
    formulas = list(map(lower, [*expressions(x, y, 0), TABLE(x - y), ufl.atan2(x, y), x**y]))
    formulas.append(apply("where", variable("x") - 0.25, 1, 2))
    assert {node.op for node in sort_nodes(formulas)} >= {*OPERATIONS, "lookup"}
    formulas += jacobian(formulas[-4:], "xy")
    inputs = dict(zip("xy", ufl.SpatialCoordinate(triangle)))
    compiled = dolfinx.fem.Expression(ufl.as_vector(to_ufl(formulas, inputs, {})), POINTS)
    found = compiled.eval(triangle, np.zeros(1, dtype=np.int32)).reshape(len(POINTS), -1)
    assert found.T == pytest.approx(evaluate(formulas, AT))
