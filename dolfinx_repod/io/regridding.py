"""Bring values to one grid: across the jump of a longitude, and from staggered points."""

import numpy as np

from ..errors import InputError
from ..types import Array


def unwrap(name: str, points: Array, is_longitude: bool) -> Array:
    """The `points`, with longitudes that jump by a turn continued past the jump."""
    known = points[~np.isnan(points)]
    rising, steps = np.sort(known), np.diff(known)
    gaps, is_monotonic = np.diff(rising), (steps > 0).all() or (steps < 0).all()
    if len(gaps) < 2 or gaps.max() <= 2 * (step := np.sort(gaps)[-2]):
        return points
    if (is_longitude or not is_monotonic) and 0 <= 360 - np.ptp(rising) <= 2 * step:
        return np.where(points <= rising[gaps.argmax()], points + 360, points)
    if not is_monotonic and gaps.max() > np.ptp(rising) / 2:
        raise InputError(f"{name} jumps by {gaps.max():g}, as an angle that wraps; unwrap it")
    return points


def turn_towards(longitudes: Array, targets: Array | float) -> Array:
    """The same places, each within half a turn of its target."""
    return longitudes - 360 * np.rint((longitudes - targets) / 360)


def stagger(points: Array, count: int) -> Array:
    """With one point more, the faces of cells; with one fewer, the middles between nodes."""
    middles = (points[1:] + points[:-1]) / 2
    if count < len(points):
        return middles
    return np.r_[2 * points[0] - middles[0], middles, 2 * points[-1] - middles[-1]]


def resample(values: Array, axis: int, points: Array, targets: Array) -> Array:
    """Interpolate linearly along an axis. Beside a point with no value, take the other's."""
    order = np.argsort(points)
    index = np.clip(np.searchsorted(points[order], targets) - 1, 0, len(points) - 2)
    before, after = order[index], order[index + 1]
    share = (targets - points[before]) / (points[after] - points[before])
    plain = np.moveaxis(np.ma.filled(values.astype(float), np.nan), axis, -1)
    left, right = plain[..., before], plain[..., after]
    left, right = np.where(np.isnan(left), right, left), np.where(np.isnan(right), left, right)
    return np.moveaxis(left + share * (right - left), -1, axis)
