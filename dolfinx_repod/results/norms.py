"""Relative errors, and the tolerance that is absolute."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..types import Array

_ZERO_FIELD = 1e-12
"""A field under this share of the largest is only rounding, and has no relative error."""


@dataclass(frozen=True)
class Absolute:
    """A tolerance in its own units: on a quantity's mean absolute `error`, or on an output's."""

    error: float


def replace_zeros(sizes: Array) -> Array:
    """`sizes` (D,), with the largest in place of any that is only rounding."""
    return np.where(sizes > _ZERO_FIELD * sizes.max(), sizes, sizes.max() or 1.0)


def worst_relative_error(errors: Array, sizes: Array) -> Array:
    """The worst ratio over the last axis, the fields; one that is zero everywhere is left out."""
    absent = sizes <= _ZERO_FIELD * sizes.max(axis=-1, keepdims=True)
    ratios = errors / np.where(absent, np.inf, sizes)
    return np.where(absent.all(axis=-1) & (errors.max(axis=-1) > 0), np.inf, ratios.max(axis=-1))


def find_relative_errors(errors: Array, sizes: Array) -> Array:
    """Each field's ratio, as `worst_relative_error` takes it. One with no bound counts as 1."""
    each = worst_relative_error(
        errors[..., None, :] * np.eye(errors.shape[-1]), sizes[..., None, :]
    )
    return np.nan_to_num(each, nan=1.0, posinf=1.0)
