"""Users give options as flat keywords. They are parsed once, into a frozen group for each stage."""

from __future__ import annotations

import dataclasses
import difflib
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from .arguments import check_choice, check_switch
from .errors import InputError

Group = TypeVar("Group", bound="OptionGroup")


@dataclass(frozen=True, kw_only=True)
class OptionGroup:
    """The options of one stage, each under its keyword. docs/reference.md explains them.

    None means that training chooses. A keyword that concerns two stages is in both their groups.
    """

    @classmethod
    def pick(cls: type[Group], keywords: Mapping[str, Any]) -> Group:
        """The group, from those of the `keywords` that are its own."""
        own = (field.name for field in dataclasses.fields(cls))
        return cls(**{name: keywords[name] for name in own if name in keywords})

    def _check(self, check: Callable[..., None], names: str, **limits: Any) -> None:
        for name in names.split():
            if getattr(self, name) is not None:
                check(name, getattr(self, name), **limits)

    def _check_choice(self, name: str, allowed: tuple[str | None, ...]) -> None:
        check_choice(name, getattr(self, name), allowed)

    def _check_switches(self, names: str) -> None:
        for name in names.split():
            check_switch(name, getattr(self, name), optional=False)


def refuse_unknown(given: Collection[str], known: Collection[str], complaint: str) -> None:
    for name in sorted(set(given) - set(known)):
        hint = "".join(f"; did you mean {n}?" for n in difflib.get_close_matches(name, known, 1))
        raise InputError(f"{complaint} {name!r}{hint}")


def to_record(value: Any) -> Any:
    """An option's value as JSON data. A function or a mesh is only named."""
    if value is None or isinstance(value, bool | str):
        return value
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, numbers.Real):
        return value
    if dataclasses.is_dataclass(value) and not callable(value):
        return {"kind": type(value).__name__, **to_record(vars(value))}
    if isinstance(value, Mapping):
        return {str(name): to_record(entry) for name, entry in value.items()}
    if isinstance(value, Sequence):
        return [to_record(entry) for entry in value]
    return getattr(value, "__name__", type(value).__name__)
