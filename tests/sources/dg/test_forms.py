"""The discrete law: its order, what it conserves, its diffusion and its Jacobian."""

from functools import partial

import numpy as np
import pytest

from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.maps import MapSpace, map_degree
from dolfinx_repod.spaces.triangles.mesh import Mesh
from tests.sources.dg.problems import (
    DURATION,
    LENGTH,
    MU,
    assert_agree,
    map_modes,
    norm,
    paper,
    smooth,
    unstructured,
    walled,
    wave,
)

MAP = map_modes()[0]
ALL = pytest.mark.parametrize(
    "build",
    [walled, paper, *(partial(smooth, degree) for degree in (1, 2, 3))],
    ids=["walled", "paper", "linear", "quadratic", "cubic"],
)
GAUSS, WEIGHTS = np.polynomial.legendre.leggauss(6)
GAUSS, WEIGHTS = (GAUSS + 1) / 2, WEIGHTS / 2


def error(scheme, count, displacement):
    """The L² error of the manufactured solution, by a finer rule than the scheme's."""
    mesh, local = Mesh.uniform(count, count), triangle.cell_rule(5)[0]
    attempt = scheme.model(mesh, [0.4], displacement).newton(scheme.still(mesh), 1e-12)
    assert attempt.converged
    maps = MapSpace(mesh, map_degree(scheme.degree), displacement[None])
    x, t = np.moveaxis(maps.forward(np.ones(1), local) * [LENGTH, DURATION], -1, 0)
    miss = scheme.scales * dg_fields.evaluate_local(attempt.state, local)[..., 0] - wave(x, t, 0.4)
    return norm(mesh, dg_fields.project(miss, 5))


def order(scheme, displacement):
    return np.log2(error(scheme, 8, displacement) / error(scheme, 16, displacement))


@pytest.mark.parametrize("displacement", [0 * MAP, MAP], ids=["unmapped", "mapped"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_order_without_viscosity(degree, displacement):
    assert order(smooth(degree, viscous=False), displacement) > degree + 0.8


@pytest.mark.parametrize("displacement", [0 * MAP, MAP], ids=["unmapped", "mapped"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_second_order_with_the_default_viscosity(degree, displacement):
    assert order(smooth(degree), displacement) > 1.8


@ALL
def test_a_constant_state_is_kept_under_a_map(build):
    scheme, mesh = build(), unstructured()
    model = scheme.model(mesh, np.zeros(scheme.parameters), MAP)
    assert np.abs(model.residual(scheme.still(mesh))).max() < 1e-13
    assert np.abs(model.residual(1.01 * scheme.still(mesh))).max() > 1e-4


def final_volume(scheme, mesh, state, displacement):
    """∫ h dx along the top side, as the integral of h dΦ."""
    maps = MapSpace(mesh, map_degree(scheme.degree), displacement[None])
    volume = 0.0
    for cell, facet in zip(*np.nonzero(mesh.sides == 3), strict=True):
        start, end = triangle.VERTICES[triangle.FACET_ENDS[facet]]
        local = start + GAUSS[:, None] * (end - start)
        stretch = 1 + maps.gradients(local)[cell, :, 0, 0, 0]
        depth = scheme.scales[0] * dg_fields.evaluate_local(state, local)[cell, :, 0]
        volume += LENGTH * abs(mesh.edges[cell, facet, 0]) * WEIGHTS @ (depth * stretch)
    return volume


@pytest.mark.parametrize("inflow", [0.0, 0.5], ids=["two walls", "inflow"])
def test_the_volume_changes_by_the_inflow_alone(inflow):
    scheme, mesh = walled(), unstructured()
    attempt = scheme.model(mesh, [inflow, 0.3, 1.0], MAP).newton(scheme.still(mesh), 1e-13)
    assert attempt.converged
    assert np.abs(attempt.state[:, 0, 1] * scheme.scales[1]).max() > 0.1  # the water does move
    gained = final_volume(scheme, mesh, attempt.state, MAP) - 1.5 * LENGTH
    assert gained == pytest.approx(inflow * DURATION**2 / 2, abs=1e-11)


def explicit_br2(mesh, degree, u, epsilon, tensor, data):
    """BR2 on one field (cells, size), with each lifting solved for from a mass matrix.

    `data` holds, by the side's index, the value prescribed there as a function of position.
    """
    local, rule = triangle.cell_rule(degree + 2)
    shapes = triangle.basis(degree, local)
    mass = shapes.T @ (rule[:, None] * shapes)
    slopes = triangle.basis_gradient(degree, local) @ mesh.inverse_jacobians[:, None]
    result = np.einsum(
        "c,q,cqkd,d,cqld,cl->ck", epsilon * mesh.areas, rule, slopes, tensor, slopes, u
    )
    for cell, facet in np.ndindex(len(mesh), 3):
        other, side = mesh.twins[cell, facet] // 3, mesh.sides[cell, facet]
        if other > cell or (side >= 0 and side not in data):
            continue
        cells = [cell] if side >= 0 else [cell, other]
        start, end = mesh.corners[cell, triangle.FACET_ENDS[facet]]
        points, length = start + GAUSS[:, None] * (end - start), np.linalg.norm(end - start)
        normal, ds = (end - start)[::-1] * [1, -1] / length, length * WEIGHTS
        inverses = mesh.inverse_jacobians[cells]
        places = (points - mesh.corners[cells, :1]) @ inverses.swapaxes(1, 2)
        traces, share = triangle.basis(degree, places), 1 / len(cells)
        gradients = triangle.basis_gradient(degree, places) @ inverses[:, None]
        # The jump and the mean stress of every basis function of the facet's cells.
        jumps = np.hstack([sign * trace for sign, trace in zip((1, -1), traces)])
        stresses = share * np.hstack(epsilon[cells, None, None] * gradients.dot(tensor * normal))
        own = u[cells].ravel()
        gap = jumps @ own - (data[side](points) if side >= 0 else 0)
        terms = -jumps.T @ (ds * (stresses @ own)) - stresses.T @ (ds * gap)
        for k, trace in zip(cells, traces, strict=True):
            # The lifting of w is r(w) n, with ∫ r(w) v = ∫ w {v} over the facet.
            gram = mesh.areas[k] * mass
            lift = np.linalg.solve(gram, share * trace.T * ds)
            weight = 3 * epsilon[k] * normal @ (tensor * normal)
            terms += weight * (lift @ jumps).T @ gram @ (lift @ gap)
        result[cells] += terms.reshape(len(cells), -1)
    return result


@ALL
def test_br2_equals_an_explicit_lifting(build):
    scheme, mesh = build(), unstructured()
    model, state = scheme.model(mesh, [0.0, *MU[1:]][: scheme.parameters]), scheme.rough(mesh)
    data = [{}, {}]
    if build is paper:
        data[0][1] = lambda points: (1.5 + MU[1]) / scheme.scales[0]
        data[0][2] = lambda points: (1.5 + MU[1] * (LENGTH * points[:, 0] - 1)) / scheme.scales[0]
        data[1] = dict.fromkeys(range(3), lambda points: 0.0)
    # The residual is linear in the viscosity, so the extra one singles out the diffusion.
    before = model.residual(state)
    model.extra = model.mesh.heights
    tensor = scheme.terms.bind(scheme.constants).diffusion
    wanted = [
        explicit_br2(mesh, scheme.degree, state[..., k], mesh.heights, tensor, data[k])
        for k in range(state.shape[2])
    ]
    assert_agree(model.residual(state) - before, np.stack(wanted, axis=-1))


@ALL
def test_the_jacobian_equals_finite_differences(build):
    scheme, mesh = build(), unstructured()
    model, state = scheme.model(mesh, MU[: scheme.parameters], MAP), scheme.rough(mesh)
    direction = np.random.default_rng(5).normal(size=state.shape)
    ahead, behind = (model.residual(state + step * direction) for step in (1e-8, -1e-8))
    assert_agree(model.jacobian_times(state, direction), (ahead - behind) / 2e-8, 1e-6)
