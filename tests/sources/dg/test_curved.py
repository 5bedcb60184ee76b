"""DG within curved walls: its order, its walls under a map, and the NumPy residual against UFL."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

pytest.importorskip("dolfinx")

from dolfinx_repod.domain.meshes.curved import CurvedDomain
from dolfinx_repod.law.law import statement_of
from dolfinx_repod.maps.meshes.flows import Flows
from dolfinx_repod.online.residual.assembly import assemble
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.parameters.regression import regress
from dolfinx_repod.reduction.meshes.following import FlowMap
from dolfinx_repod.sources.dg.continuation import converge
from dolfinx_repod.sources.dg.solver import FullModel
from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.curved.mesh import CurvedMesh
from dolfinx_repod.spaces.triangles.kinds import build_space
from dolfinx_repod.training.options import SchemeOptions
from dolfinx_repod.training.triangles.solver import discretise
from tests.sources.dg.curved import cylinder, layer, potential, sink
from tests.sources.dg.problems import assert_agree

LOCAL, RULE = triangle.cell_rule(2)


class Case:
    """A law on its own cells, under a flow that turns them round the origin with `mu[0]`."""

    def __init__(self, stated, twist=0.25):
        law = statement_of(stated)
        self.domain, self.box = CurvedDomain.around(law.problem.domain), law.problem.box
        law = replace(law, problem=replace(law.problem, domain=self.domain))
        self.scheme, self.mesh = (
            discretise(law, SchemeOptions()),
            CurvedMesh.from_domain(self.domain),
        )
        (x, y), own = self.domain.mesh.points.T, self.domain.mesh.simplices
        flow = Flows(own, (np.c_[-y, x] * (2 * x * y / (x * x + y * y))[:, None])[None])
        unit = np.random.default_rng(0).random((9, len(self.box)))
        fit = regress(unit, twist * unit[:, :1])
        flows = FlowMap(flow.modes, fit, np.ones(1), stage=self.domain, flow=flow, box=self.box)
        self.maps, self.unit = flows.follow(self.mesh, 2), np.full((1, len(self.box)), 0.83)
        self.mu, self.a = self.box.from_unit(self.unit), self.maps.fit(self.unit)
        self.scales = self.scheme.data_scales
        self.model = FullModel(
            self.scheme.terms, self.scales.constants(True), len(self.box), self.mesh, 2
        )
        self.model.set_problem(self.mu[0], np.tensordot(self.a[0], self.maps.modes, 1))

    def place(self, local):
        """The physical x and y (cells, k)."""
        scaled = self.maps.interpolate(self.mesh, 2).placed.forward(self.a[0], local)
        return self.domain.from_scaled(np.moveaxis(scaled, -1, 0))

    def project(self, exact):
        return (
            dg_fields.project(np.stack(exact(*self.place(LOCAL), self.mu[0]), -1), 2)
            / self.scales.fields
        )

    def measure_error(self, exact):
        truth = self.project(exact)
        attempt = converge(self.model, truth, 1e-10, True)
        assert attempt.converged
        return np.sqrt(self.mesh.areas @ np.square(attempt.state - truth).sum(axis=(1, 2)))


CASES = {
    "walls": (cylinder, potential),
    "diffusion": (sink, lambda x, y, mu: [layer(x, y, mu, np.sqrt)]),
}


@cache
def build(name, across):
    return Case(CASES[name][0](3 * across, across))


@pytest.mark.parametrize("name", CASES)
def test_a_smooth_flow_converges_at_third_order_on_a_curved_mapped_and_moved_mesh(name):
    coarse, fine = (build(name, across).measure_error(CASES[name][1]) for across in (5, 10))
    assert coarse / fine > 2**2.7 and fine < 5e-4


def test_a_flow_is_kept_among_many_parameters_though_it_is_strong_in_the_corners():
    case, names = build("walls", 5), tuple("abcdefgh")
    (x, y), own = case.domain.mesh.points.T, case.domain.mesh.simplices
    flow = Flows(own, (np.c_[-y, x] * (2 * x * y / (x * x + y * y))[:, None])[None])
    unit = np.random.default_rng(0).random((20, 8))
    fit = regress(unit, 0.4 * (unit - 0.5).sum(axis=1, keepdims=True))
    still = replace(case.domain, morph=None)
    box = Box(names, np.tile([0.0, 1.0], (8, 1)), np.zeros(8, bool))
    flows = FlowMap(flow.modes, fit, np.ones(1), stage=still, flow=flow, box=box)
    maps = flows.follow(CurvedMesh.from_domain(still), 2)
    assert np.abs(maps(np.full((1, 8), 0.6))[0, 2]).max() > 0.05  # the nodes slide along the walls


def test_the_nodes_slide_far_and_stay_on_the_moved_walls():
    case = build("walls", 5)
    x, y = case.place(triangle.facet_points(1).reshape(-1, 2))
    radii = np.hypot(x, y).reshape(-1, 3, 2)
    for name, radius in (("inner", 1 + case.mu[0, 1]), ("outer", 2.0)):
        on_wall = case.mesh.sides == case.domain.stated.index(name)
        assert np.abs(radii[on_wall] - radius).max() < 1e-5
    assert np.abs(np.tensordot(case.a[0], case.maps.modes[:, 2], 1)).max() > 0.1


@pytest.mark.parametrize("name", CASES)
def test_numpy_has_the_residual_and_jacobian_of_ufl_there(name):
    case, alpha = build(name, 5), np.array([[1.0, 0.3]])
    state = case.project(CASES[name][1])
    modes = np.stack([state, 0.01 * np.random.default_rng(0).normal(size=state.shape)], axis=-1)
    space = build_space(case.mesh, modes, case.maps.modes, case.scales.fields)
    query = assemble(case.scheme.bind(case.scales), space, None).at(case.mu, case.a)
    value, slopes = query.linearise(alpha)
    assert_agree(value[0], case.model.residual(modes @ alpha[0]).ravel())
    assert_agree(
        slopes[0, :, 1], case.model.jacobian_times(modes @ alpha[0], modes[..., 1]).ravel()
    )
