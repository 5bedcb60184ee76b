"""The options of the map."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from ...arguments import check_count, check_number, check_share
from ...errors import InputError
from ...options import OptionGroup
from ...parameters import regression
from ...types import Array
from . import greedy

NORMS = ("scaled", "physical")


def _are_names(value: object) -> bool:
    return isinstance(value, Collection) and all(isinstance(name, str) for name in value)


@dataclass(frozen=True, kw_only=True)
class MapOptions(OptionGroup):
    """What is registered and how, and the stages `register` and `regress`."""

    registration: bool = True
    sensor: Sequence[str] | None = None
    sensor_style: str | None = None
    sensor_width: float | None = None
    templates: Sequence[str] = ("centre",)
    most_templates: int = 1
    map_order: int | None = None
    map_penalty: float | None = None
    map_tolerance: float | None = None
    least_r_squared: float | None = None
    norms: str = "scaled"
    register: Callable[..., Sequence[Array]] = greedy.register
    regress: Callable[..., Callable[[Array], Array]] = regression.regress

    def __post_init__(self) -> None:
        self._check_switches("registration")
        self._check_choice("sensor_style", (None, "fronts", "smoothed"))
        self._check_choice("norms", NORMS)
        check_count("most_templates", self.most_templates, greedy.MOST_TEMPLATES)
        self._check(check_count, "map_order", most=greedy.MOST_ORDER)
        self._check(check_number, "map_penalty")
        self._check(check_number, "sensor_width", most=1)
        self._check(check_number, "least_r_squared", zero=True, most=1)
        self._check(check_share, "map_tolerance")
        if isinstance(self.sensor, str):
            object.__setattr__(self, "sensor", (self.sensor,))
        if self.sensor is not None and not _are_names(self.sensor):
            raise InputError(f"sensor lists the names of quantities, not {self.sensor!r:.60}")
        templates = set(self.templates) if _are_names(self.templates) else set()
        if not templates or not templates <= {"centre", "initial"}:
            raise InputError(f"templates lists 'centre', 'initial' or both, not {self.templates!r}")

    @property
    def has_own_stage(self) -> bool:
        """Whether the user replaced a stage, whose results a store could not tell from ours."""
        return self.register is not greedy.register or self.regress is not regression.regress
