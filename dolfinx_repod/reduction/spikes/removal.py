"""Remove the spike that a viscous shock leaves in a field that hardly jumps there.

Across a standing hydraulic jump the discharge is constant, yet inside the smeared jump it carries
the diffusive flux too. Finer cells make that spike thinner, and never lower.

The method is ours. With u₋ and u₊ the states on either side, a spiked field is replaced by

    u₋ + θ (u₊ - u₋),   θ = (v - v₋) / (v₊ - v₋),

where v is the field that jumps most. This is linear in u for a fixed θ, so it is applied to the
modes. It is done only where the Rankine-Hugoniot condition (F(u₊) - F(u₋))·n = 0 nearly holds.

The sides are read along a fan of lines across the shock, and the line that changes the snapshots
least is taken. A spike stands out on every line; another front that crosses the shock does not.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ...online.residual.terms import Terms
from ...spaces.triangles import dg_fields, triangle
from ...symbolic.formula import names
from ...symbolic.tape import Tape
from ...types import Array
from .transects import REACH, WEAK, Transects, build_point_reader, read_points

_NEAR, _CLEAR = 1.5, 3.0
"""From anywhere in a shock, this many of its widths lead nearly, and wholly, out of it."""
_SPIKE = 0.1
"""The excess, in the middle of a shock, that marks a spike. A true peak lies at a shock's edge."""
_DEFECT = 0.5
"""The largest jump of the normal flux across a shock, as a share of its excursion inside."""
_MIDDLE = 0.3
"""A point is in the middle of a shock if θ is within this of 1/2, which leaves out the edges."""
_FOOT = 0.01
"""A point is outside a shock if θ is within this of 0 or 1."""
_FAN = np.linspace(-2, 2, 9)
"""The lines' slopes against the normal. One should run along any front that crosses the shock."""
_NEIGHBOURS = 48
"""The transects that are averaged for a normal, since single ones stray where two fronts meet."""
_INSET = 1e-6
"""Nodes move this share towards their cell's centre, so that they are not read from a neighbour."""


class _ShockSamples:
    """The snapshots at `points` (n, 2) in `cells`, against those a step to either side.

    `shares` (n,) say how far through the shock a point lies, by the field that jumps most.
    `excess` (n, D, snapshots) is how far each other field passes both sides, over its own jump.
    `defects` (n, D) are the fields' mean distances from the mix of their two sides, and `signs`
    say whether that mix is higher.
    """

    def __init__(self, transects: Transects, points: Array, steps: Array, cells: Array) -> None:
        snapshots = transects.snapshots
        self.triples = np.array([points - steps, points, points + steps])
        self._reader = build_point_reader(snapshots.mesh, snapshots.degree, self.triples, cells)
        before, at, after = self.read(np.moveaxis(snapshots.states / transects.ranges, 0, -1))
        jumps, rises = (after - before).mean(axis=-1), (at - before).mean(axis=-1)
        lead = np.arange(len(points)), np.abs(jumps).argmax(axis=1)
        shock = np.abs(jumps[lead]) > WEAK
        self.shares = np.clip(rises[lead] / np.where(shock, jumps[lead], np.inf), 0, 1)
        beyond = np.maximum(at - np.maximum(before, after), np.minimum(before, after) - at)
        beyond[lead] = beyond[~shock] = 0.0
        self.excess = beyond / np.maximum(np.abs(after - before), WEAK)
        gaps = self._to_mix(before, at, after)
        self.defects, self.signs = np.abs(gaps).mean(axis=-1), np.sign(gaps.mean(axis=-1))

    def read(self, fields: Array) -> Array:
        """`fields` (cells, size, D, m) before, at and after the points: (3, n, D, m)."""
        return read_points(self._reader, fields, self.triples.shape[:2])

    def find_changes(self, modes: Array, allowed: float) -> Array:
        """What takes `modes` to the mix where the excess passes `allowed`: (n, D, N)."""
        return self._to_mix(*self.read(modes)) * (self.excess > allowed).any(-1, keepdims=True)

    def _to_mix(self, before: Array, at: Array, after: Array) -> Array:
        return before + self.shares[:, None, None] * (after - before) - at


def _satisfies_rankine_hugoniot(transects: Transects, terms: Terms, starts: _ShockSamples) -> Array:
    """Whether Rankine and Hugoniot's condition joins the two sides, for some normal: (n,).

    Between two waves that have not yet parted, a narrow pulse is true, and the condition fails.
    """
    snapshots, tape = transects.snapshots, Tape([*terms["flux"], *terms["source"]])
    flat, ends, insides = starts.triples.reshape(-1, 2).clip(0, 1), [], []
    for mu, state, moves in zip(snapshots.mu, snapshots.states, snapshots.displacements):
        places = (flat + snapshots.map_basis.evaluate(moves, flat)).T.reshape(2, 3, -1)
        u = np.moveaxis(starts.read(state[..., None])[..., 0], -1, 0)
        labels = ["x", "y", *names("u", len(u)), *names("mu", len(mu))]
        values = tape(dict(zip(labels, [*places, *u, *mu]))).reshape(3, *u.shape)
        flux, source = np.split(values / transects.ranges[:, None, None], [2])
        # The flux's rise from the first side, less the source on the way: (2, D, 3, n).
        lengths = (places - places[:, :1])[:, None]
        rises = flux - flux[:, :, :1] - lengths * (source + source[:, :, :1]) / 2
        rises = np.nan_to_num(rises, posinf=0.0, neginf=0.0)
        normal = np.linalg.svd(rises[:, :, 2].T)[2][:, -1]
        _, inside, end = np.linalg.norm(np.einsum("idpn,ni->dpn", rises, normal), axis=0)
        ends.append(end)
        insides.append(inside)
    return np.mean(ends, axis=0) < _DEFECT * np.mean(insides, axis=0)


def remove_spikes(transects: Transects, terms: Terms, modes: Array, allowed: float) -> Array:
    """The `modes`, with a spike over `allowed` replaced by a mix of the shock's two sides.

    The far sides are the truer, so they come last. The near ones serve where the far ones lie in
    a wave that has just crossed the shock.
    """
    for reach in (_NEAR, _CLEAR):
        modes = _bridge(transects, terms, modes, allowed, reach * transects.widths)
    return modes


def _bridge(
    transects: Transects, terms: Terms, modes: Array, allowed: float, lengths: Array
) -> Array:
    """As `remove_spikes`, for the sides that lie `lengths` (transects,) away."""
    mesh, degree = transects.snapshots.mesh, transects.snapshots.degree
    steps = lengths[:, None] * transects.directions
    starts = _ShockSamples(transects, transects.starts, steps, transects.homes)
    # A wider front is a smooth wave, in which one field may well peak while another climbs.
    middle = (np.abs(starts.shares - 0.5) < _MIDDLE) & (lengths < REACH)
    spiked = middle[:, None] & (starts.excess.mean(axis=-1) > _SPIKE)
    if spiked.any():
        spiked &= _satisfies_rankine_hugoniot(transects, terms, starts)[:, None]
    if not spiked.any():
        return modes

    # Values at nodes, since a projection would ring.
    local = triangle.nodes(degree) + _INSET * (1 / 3 - triangle.nodes(degree))
    result, positions = modes.copy(), mesh.positions(local)
    for field in np.flatnonzero(spiked.any(axis=0)):
        lines = spiked[:, field]
        tree = KDTree(transects.starts[lines])
        # No transect sees the spike where another front crosses it, so near cells are taken too.
        mended = (tree.query(positions)[0] < REACH).any(axis=1)
        mended[transects.cells[lines & (np.abs(transects.offsets) < lengths)]] = True
        nodes = positions[mended].reshape(-1, 2)
        homes = np.repeat(np.flatnonzero(mended), len(local))
        near = tree.query(nodes, 1 + np.arange(min(_NEIGHBOURS, tree.n)))[1]
        across = _average_steps(steps[lines][near])
        along = across[:, ::-1] * [-1, 1]
        change, least = np.zeros((len(nodes), modes.shape[-1])), np.full(len(nodes), np.inf)
        # Beside a spike, a point is a dip between its sides if one of them lies in that spike.
        signs = np.sign(starts.signs[lines, field][near].sum(axis=1))
        for slope in _FAN:
            samples = _ShockSamples(transects, nodes, across + slope * along, homes)
            better = samples.defects[:, field] < least
            least[better] = samples.defects[better, field]
            is_inside = np.abs(samples.shares - 0.5) < 0.5 - _FOOT
            is_spike = (is_inside | (samples.signs[:, field] == signs))[:, None]
            change[better] = (is_spike * samples.find_changes(modes, allowed)[:, field])[better]
        by_cell = change.reshape(-1, len(local), modes.shape[-1])
        result[mended, :, field] += dg_fields.interpolate(by_cell, degree)
    return result


def _average_steps(near: Array) -> Array:
    """The main axis and median length (n, 2) of each row of the steps that are `near` (n, k, 2)."""
    lengths = np.linalg.norm(near, axis=-1, keepdims=True)
    normals = near / lengths
    return np.linalg.eigh(normals.swapaxes(1, 2) @ normals)[1][..., 1] * np.median(lengths, axis=1)
