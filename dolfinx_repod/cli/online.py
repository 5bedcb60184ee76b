"""The commands that need no dolfinx: query, info and plot. Each returns its exit status."""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..online.model import load
from ..storage.container import atomic
from .results import Request, check_output, read_query
from .series import choose_field


def _gather_options(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("method", "modes", "extrapolate")}


def query(arguments: Namespace) -> int:
    check_output(arguments.output, arguments.model, arguments.params)
    model = load(arguments.model)
    request = Request(arguments, model._problem)
    options = {**_gather_options(arguments), "on_failure": request.on_failure}
    return request.deliver(model.solve(request.mu, **options))


def info(arguments: Namespace) -> int:
    model = load(arguments.model)
    print(json.dumps(model.info, indent=2) if arguments.json else model)
    return 0


def plot(arguments: Namespace) -> int:
    output, kind = arguments.output, Path(arguments.output).suffix.lower()[1:]
    check_output(output, arguments.model)
    _check_picture(output, kind)
    of_field = arguments.mesh or arguments.reference
    if kind == "gif" and (of_field or arguments.time is not None):
        raise InputError("--mesh, --reference and --time are for pictures, not for an animation")
    if arguments.side is not None and (of_field or kind == "gif"):
        raise InputError("--side draws a curve, so it takes no --mesh, --reference or .gif")
    window = None if arguments.window is None else np.reshape(arguments.window, (2, 2))
    model = load(arguments.model)
    box = model._problem.box
    mu = read_query(arguments.mu, box) if arguments.mu else box.centre
    solution = model.solve(mu, **_gather_options(arguments))
    if kind == "gif":
        from ..results.animation import animate

        animate(solution, output, arguments.field, window=window)
    else:
        if arguments.side is None:
            options = {"mesh": arguments.mesh, "reference": arguments.reference, "window": window}
            figure = solution.plot(arguments.field, t=arguments.time, **options)
        else:
            quantity = solution[choose_field(arguments, model._problem)]
            figure = quantity.plot(side=arguments.side, t=arguments.time)
            if window is not None:
                figure.axes[0].set(xlim=window[0], ylim=window[1])
        with atomic(output) as temporary:
            figure.savefig(temporary, format=kind, dpi=150)
    print(f"wrote {output}: {box.describe(mu)}")
    return 0


def _check_picture(output: str, kind: str) -> None:
    try:
        import matplotlib
    except ImportError:
        raise InputError("plot needs Matplotlib. Get it with: pip install matplotlib") from None
    matplotlib.use("agg")  # no window, and so no need for a display
    kinds = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp", "gif")
    if kind not in kinds:
        raise InputError(f"cannot draw {output}: its name must end in one of {', '.join(kinds)}")
