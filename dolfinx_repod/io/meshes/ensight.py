"""Checks of an EnSight case in text, where VTK makes up the numbers that a cut file lacks."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from glob import escape, glob

from ...errors import InputError
from ...types import Tree

_ENTRY = re.compile(r"^ *(model|\w+ per (?:node|element)) *:[ \t\d]*\s(.*)$", re.MULTILINE)


def _list_texts(path: str) -> Iterator[tuple[str, str, bytes]]:
    """Each variable's name, or "" for the geometry, with each of its files and what that holds."""
    with open(path, encoding="latin-1") as stream:
        entries = _ENTRY.findall(stream.read())
    for key, rest in entries:
        name, pattern = ("", *rest.split())[:2] if key == "model" else rest.split()[:2]
        pattern = escape(os.path.join(os.path.dirname(path), pattern.strip('"')))
        for file in glob(pattern.replace("[*]", "[0-9]")):
            with open(file, "rb") as data:
                start = data.read(512)
                if b"\0" not in start and b"binary" not in start[:80].lower():
                    yield name, file, start + data.read()


def check_case(path: str) -> None:
    with open(path, encoding="latin-1") as stream:
        text = stream.read()
    sections = re.split(r"(?m)^TIME\b", text)
    clocks = (re.split(r"(?=number of steps:)", sections[1])[1:] or [""]) if sections[1:] else []
    for clock in clocks:
        count, values = re.match(r"number of steps: *(\d+)", clock), clock.partition("values:")[2]
        if not count or ("values file" not in clock and len(values.split()) < int(count[1])):
            raise InputError(f"cannot read {path}: it is cut short, and lacks some of its times")
    for _, file, data in _list_texts(path):
        if not data.endswith(b"\n"):
            raise InputError(f"cannot read {file}: it is cut short, as its last line is unfinished")


def check_counts(path: str, parts: Sequence[Tree]) -> None:
    """A variable's file has a number, with its decimal point, for each value of the `parts`."""
    for name, file, data in _list_texts(path):
        needed = sum(
            part["widths"].get((name, in_cells), 0) * len(part["types" if in_cells else "points"])
            for part in parts
            for in_cells in (False, True)
        )
        found = data.partition(b"\n")[2].count(b".")
        if found < needed and b"partial" not in data and not data.startswith(b"BEGIN"):
            raise InputError(
                f"cannot read {file}: it is cut short, with {found} of {needed} values"
            )
