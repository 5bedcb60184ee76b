"""Which of a file's arrays are the fields."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from ...errors import InputError, spell
from .stored import Stored


def _list_whole(stored: Stored) -> dict[str, tuple[str, ...]]:
    """The scalars and vectors in the file's order, with their components."""
    vector = {part: name for name, parts in stored.vectors.items() for part in parts}
    names = (vector.get(name, name) for name in stored.arrays)
    return {name: stored.vectors.get(name, (name,)) for name in names}


def describe(stored: Stored) -> str:
    places: dict[str, list[str]] = {}
    for name, parts in _list_whole(stored).items():
        label = (repr(name) if " " in name else name) + " (a vector)" * (len(parts) > 1)
        places.setdefault("in cells" if stored.arrays[parts[0]] else "at points", []).append(label)
    return "; ".join(f"{place} {', '.join(names)}" for place, names in places.items())


def _look_up(name: str, known: Iterable[str]) -> str | None:
    """Letter case, blanks for underscores and UGRID's prefix matter only where they must."""

    def loosen(text: str) -> str:
        return re.sub(r"^mesh2d_", "", text.casefold().replace(" ", "_"))

    like = [other for other in known if loosen(other) == loosen(name)]
    return name if name in like else like[0] if len(like) == 1 else None


def choose(stored: Stored, names: Sequence[str] | None) -> dict[str, tuple[str, ...]]:
    """The scalars and vectors that are named, or the only one, with their components."""
    whole, path, flag = _list_whole(stored), stored.path, spell("u", "fields=")
    if not whole:
        raise InputError(f"{path} has a mesh, but no values at its points or in its cells")
    if not names and len(whole) > 1:
        raise InputError(f"{path} has {describe(stored)}; choose with {flag}")
    chosen = {}
    for given in names or whole:
        name = _look_up(given, dict.fromkeys([*stored.vectors, *stored.arrays, *stored.unread]))
        if name is None or name in stored.unread:
            cause = f"{name} {stored.unread[name]}" if name else f"there is no array {given!r}"
            raise InputError(f"{path}: {cause}; it has {describe(stored)}")
        chosen[name] = stored.vectors.get(name, (name,))
    places = {stored.arrays[parts[0]]: name for name, parts in chosen.items()}
    if len(places) > 1:
        raise InputError(
            f"{path} has {places[False]} at points and {places[True]} in cells; choose one place"
        )
    return chosen
