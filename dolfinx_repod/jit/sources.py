"""The sources and constants that compiled code may hold: those of all that its module imports."""

from __future__ import annotations

import hashlib
import re
import sys
import time
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import numpy as np

from .. import jit

# Parsing every file would take as long as loading the code. A test holds this equal to a parser.
_IMPORT = re.compile(r"^(?:from (\S+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def digest_sources(module: str) -> str:
    """A digest of the text and the present constants of each module in `find_closure(module)`."""
    digest = hashlib.sha256()
    for name in find_closure(module):
        members = vars(sys.modules[name]).items()
        constants = [(key, _describe(value)) for key, value in members if key.isupper()]
        digest.update(repr((name, _read_module(name)[0], constants)).encode())
    return digest.hexdigest()


def find_closure(module: str) -> list[str]:
    """The module, and those of its package that it imports at the top, directly or not."""
    names = [module]
    for name in names:
        names += sorted(_read_module(name)[1].difference(names))
    return names


@cache
def _read_module(name: str) -> tuple[str, frozenset[str]]:
    """A digest of a module's file, and the modules of its package that it imports."""
    module, package = sys.modules[name], name.partition(".")[0]
    try:
        path = Path(module.__file__ or "")
        text = path.read_text(encoding="utf-8")
        is_loaded = not jit.imported_at < path.stat().st_mtime <= time.time()
    except (OSError, UnicodeError):
        text, is_loaded = "", False
    imported = set()
    for origin, members in _IMPORT.findall(text):
        home = origin and resolve_name(origin, module.__package__)
        for member in re.findall(r"[\w.]+", re.sub(r"#.*|\bas \w+", "", members)):
            whole = f"{home}.{member}" if home else member
            imported.add(whole if whole in sys.modules else home)
    ours = {each for each in imported if each.partition(".")[0] == package and each in sys.modules}
    # Code from a text that is gone must not be kept under the name of the text that replaced it.
    digest = hashlib.sha256(text.encode()).hexdigest() if is_loaded else repr(jit.imported_at)
    return digest, frozenset(ours)


def _describe(value: object) -> object:
    """A value that Numba would freeze into the code. Any other is known by its source alone."""
    if isinstance(value, tuple):
        return [_describe(entry) for entry in value]
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype.str, value.shape, value.tobytes()
    return value if isinstance(value, int | float | complex | str | slice | np.generic) else None
