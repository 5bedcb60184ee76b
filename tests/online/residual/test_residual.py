"""The NumPy element residual against the one that dolfinx assembles from UFL."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

pytest.importorskip("dolfinx")

from dolfinx_repod.errors import InputError
from dolfinx_repod.maps.legendre import Legendre
from dolfinx_repod.online.residual.assembly import assemble
from dolfinx_repod.online.residual.reduced import Residual
from dolfinx_repod.online.residual.terms import Terms, label_side
from dolfinx_repod.spaces.triangles import dg_fields
from dolfinx_repod.spaces.triangles.space import TriangleSpace
from dolfinx_repod.storage import container
from tests.sources.dg.domains import bent, line, map_modes_of, ring, uniform
from tests.sources.dg.problems import (
    MU,
    assert_agree,
    map_modes,
    paper,
    smooth,
    unstructured,
    walled,
)

SCHEMES = {
    "walled": walled,
    "paper": paper,
    "linear": partial(smooth, 1),
    "cubic": partial(smooth, 3),
    "ring": ring,
    "line": line,
    "bent": bent,
}
ALPHA, A = np.array([[0.6, 0.3, -0.2, 0.25]]), np.array([[0.7, -0.4]])
TESTS = 5


class Case:
    def __init__(self, name):
        self.scheme = scheme = SCHEMES[name]()
        self.mesh = mesh = uniform(scheme, 4) if name in ("ring", "line") else unstructured()
        self.mu = MU[None, : scheme.parameters]
        modes = np.stack([scheme.rough(mesh, seed) for seed in range(ALPHA.size)], axis=-1)
        maps = map_modes_of(scheme, A.size)
        self.space = TriangleSpace(mesh, modes, maps, scheme.scales, Legendre(mesh.periodic))
        self.tests = np.random.default_rng(2).normal(size=(*modes.shape[:-1], TESTS))
        self.terms = scheme.terms.bind(scheme.constants)
        self.model = scheme.model(mesh, self.mu[0])

    def full(self, space=None, a=A):
        """UFL's residual, then its Jacobian times each mode: (cells, size, D, 1 + N)."""
        space = space or self.space
        self.model.set_problem(self.mu[0], np.tensordot(a[0], space.map_modes, 1))
        state = space.modes @ ALPHA[0]
        slopes = [self.model.jacobian_times(state, m) for m in np.moveaxis(space.modes, -1, 0)]
        return np.stack([self.model.residual(state), *slopes], axis=-1)


built = cache(Case)


@pytest.fixture(params=SCHEMES)
def case(request):
    return built(request.param)


def by_cell(tests, full):
    return np.einsum("ckdj,ckdn->cjn", tests, full)


def assert_gives(query, wanted):
    value, slopes = query.linearise(ALPHA)
    assert_agree(query(ALPHA)[0], wanted[:, 0])
    assert_agree(value[0], wanted[:, 0])
    assert_agree(slopes[0], wanted[:, 1:])


def some_weights(mesh):
    rng = np.random.default_rng(3)
    return rng.uniform(0.5, 3, len(mesh)) * (rng.random(len(mesh)) < 0.4)


def test_whole_basis_gives_the_ufl_residual_and_jacobian(case):
    query = assemble(case.terms, case.space, None).at(case.mu, A)
    assert_gives(query, case.full().reshape(-1, 1 + ALPHA.size))


def test_test_functions_give_it_in_sum_and_in_each_cell(case):
    query = assemble(case.terms, case.space, case.tests).at(case.mu, A)
    wanted = by_cell(case.tests, case.full())
    assert_gives(query, wanted.sum(axis=0))


def test_weights_scale_each_cell(case):
    weights = some_weights(case.mesh)
    full = weights[:, None, None, None] * case.full()
    residual = assemble(case.terms, case.space, case.tests, weights)
    wanted = by_cell(case.tests, full)
    assert_gives(residual.at(case.mu, A), wanted.sum(axis=0))
    whole = assemble(case.terms, case.space, None, weights)
    assert_gives(whole.at(case.mu, A), full.reshape(-1, full.shape[-1]))


def test_one_inner_cell_is_enough(case):
    cell = np.argmin((case.mesh.sides >= 0).sum(axis=1))
    residual = assemble(case.terms, case.space, case.tests, np.eye(len(case.mesh))[cell])
    assert_gives(residual.at(case.mu, A), by_cell(case.tests, case.full())[cell])


@pytest.mark.parametrize("whole", [False, True])
def test_jacobian_by_the_map_equals_finite_differences(case, whole):
    residual = assemble(case.terms, case.space, None if whole else case.tests)
    query = residual.at(case.mu, A)
    slopes = query.linearise(ALPHA, with_map=True)[1][0]
    assert_agree(slopes[:, : ALPHA.size], query.linearise(ALPHA)[1][0])
    for step, slope in zip(1e-5 * np.eye(A.size), slopes.T[ALPHA.size :], strict=True):
        ahead, behind = (residual.at(case.mu, a)(ALPHA)[0] for a in (A + step, A - step))
        assert_agree(slope, (ahead - behind) / 2e-5, 1e-7)


@pytest.mark.parametrize("whole", [False, True])
def test_a_batch_equals_single_queries(case, whole):
    residual = assemble(case.terms, case.space, None if whole else case.tests)
    rng = np.random.default_rng(4)
    mu, a, alpha = (x * rng.uniform(0.8, 1.2, (7, x.size)) for x in (case.mu, A, ALPHA))
    batch = residual.at(mu, a)
    together = [batch(alpha), *batch.linearise(alpha, with_map=True)]
    for k in range(len(mu)):
        query = residual.at(mu[[k]], a[[k]])
        alone = [query(alpha[[k]]), *query.linearise(alpha[[k]], with_map=True)]
        for found, wanted in zip(together, alone, strict=True):
            assert_agree(found[[k]], wanted, 1e-12)


def test_continuous_spaces_give_the_same_sum(case):
    space = replace(case.space, modes=dg_fields.make_continuous(case.mesh, case.space.modes))
    tests = dg_fields.make_continuous(case.mesh, case.tests)
    query = assemble(case.terms, space, tests, continuous=True).at(case.mu, A)
    wanted = by_cell(tests, case.full(space)).sum(axis=0)
    assert_gives(query, wanted)


def test_continuous_spaces_read_no_neighbour(case):
    if case.terms.is_viscous:
        pytest.skip("the mean diffusive flux reads the neighbour's gradient")
    weights = some_weights(case.mesh)
    holed = np.where(weights[:, None, None, None] > 0, case.space.modes, np.nan)
    found, wanted = (
        assemble(case.terms, space, case.tests, weights, continuous=True).at(case.mu, A)(ALPHA)
        for space in (replace(case.space, modes=holed), case.space)
    )
    assert_agree(found, wanted)


def test_no_map_modes_and_no_parameters(case):
    terms = case.terms.bind({f"mu{k}": value for k, value in enumerate(case.mu[0])})
    space, nothing = replace(case.space, map_modes=map_modes(0)), np.zeros((1, 0))
    query = assemble(terms, space, case.tests).at(nothing, nothing)
    wanted = by_cell(case.tests, case.full(space, nothing))
    assert_gives(query, wanted.sum(axis=0))


def test_a_stored_residual_answers_the_same(case, tmp_path):
    weights = some_weights(case.mesh)
    residual, path = assemble(case.terms, case.space, case.tests, weights), tmp_path / "residual.h5"
    container.write(path, {"terms": case.terms.to_tree(), **residual.to_tree()})
    tree = container.read(path)
    terms = Terms.from_tree(tree["terms"], case.terms.fields, case.mu.size)
    restored = Residual.from_tree(tree, terms, case.scheme.degree, ALPHA.size, A.size)
    wanted = np.tensordot(weights, by_cell(case.tests, case.full()), 1)
    assert_gives(restored.at(case.mu, A), wanted)
    for modes, maps in ((ALPHA.size + 1, A.size), (ALPHA.size, A.size + 1)):
        with pytest.raises(InputError, match="do not fit"):
            Residual.from_tree(tree, terms, case.scheme.degree, modes, maps)


def test_a_mesh_may_have_any_number_of_sides(tmp_path):
    """The inlet is cut into three sides, which change nothing until one of them is closed."""
    case = built("walled")
    mesh, formulas = replace(case.mesh), dict(case.terms.formulas)
    inlet = np.argwhere(case.mesh.sides == 0)
    vars(mesh)["sides"] = case.mesh.sides.copy()
    for number, facet in zip((4, 5), inlet):
        mesh.sides[tuple(facet)] = number
        formulas[label_side(number)] = formulas["left"]
        formulas[f"gap_{label_side(number)}"] = formulas["gap_left"]

    def evaluate_stored():
        container.write(tmp_path / "terms.h5", Terms(formulas).to_tree())
        terms = Terms.from_tree(container.read(tmp_path / "terms.h5"), 2, case.mu.size)
        return assemble(terms, replace(case.space, mesh=mesh), None).at(case.mu, A)(ALPHA)[0]

    whole = case.full()[..., 0]
    assert_agree(evaluate_stored(), whole.ravel())
    formulas[label_side(5)] = formulas["gap_left"]
    changed = np.abs(evaluate_stored().reshape(whole.shape) - whole).max(axis=(1, 2)) > 1e-9
    assert np.flatnonzero(changed).tolist() == [inlet[1, 0]]
