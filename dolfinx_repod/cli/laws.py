"""Find the law that CASE names."""

from __future__ import annotations

import sys
import traceback
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..cases import NAMES
from ..errors import InputError
from ..law.law import Law


def find_source(case: str) -> tuple[Path | None, str]:
    """The user's file, if it is not a built-in case, and the law's name there."""
    if case in NAMES:
        return None, "law"
    file, _, name = (case, "", "law") if case.endswith(".py") else case.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"the case {case!r} is neither my_law.py[:name] nor {', '.join(NAMES)}")
    return Path(file), name


def load_law(case: str) -> Law:
    path, name = find_source(case)
    if path is None:
        return import_module(f"..cases.{case}", __package__).law
    defined = vars(_run(path))
    if not isinstance(defined.get(name), Law):
        others = [f"{path}:{key}" for key, value in defined.items() if isinstance(value, Law)]
        remedy = f"try {' or '.join(others)}" if others else f"write {name} = repod.Law(...)"
        raise InputError(f"{path} has no law named {name!r}; {remedy}")
    return defined[name]


def _run(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    # Not __main__, so that a script's own training under that guard does not start.
    module = sys.modules["_repod_case"] = ModuleType("_repod_case")
    module.__file__ = str(path)
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_describe_error(error, path)) from None
    finally:
        sys.path.remove(folder)
    return module


def _describe_error(error: BaseException, path: Path) -> str:
    """The error as one line, with the line of the user's file at which it arose."""
    if isinstance(error, SyntaxError) and error.filename == str(path):
        return f"{path}, line {error.lineno}: {error.msg}"
    place = str(path)
    # Law reports what went wrong in one of the user's functions, whose line is in the cause.
    cause: BaseException | None = error
    while cause is not None:
        for frame, line in traceback.walk_tb(cause.__traceback__):
            if frame.f_code.co_filename == str(path):
                place = f"{path}, line {line}"
        cause = cause.__cause__ or cause.__context__
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{place}: {kind}{error}"
