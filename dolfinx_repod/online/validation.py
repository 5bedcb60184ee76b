"""What is known of a model's error. `model.info` and the summary are written from it."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TypedDict

from ..types import Array


class Figures(TypedDict):
    """Of an error over several parameters."""

    mean: float
    worst: float


class QuantityFigures(Figures, total=False):
    """`measure` is "relative", "absolute", or "zero" for an error over the quantity's scale."""

    measure: str
    target: float


Table = dict[str, QuantityFigures]


def summarise_errors(errors: Array) -> Figures:
    return {"mean": float(errors.mean()), "worst": float(errors.max())}


@dataclass(frozen=True)
class Validation:
    """The worst field's relative L¹ `error` at `count` `parameters` that the model has not seen.

    `against` says what it is relative to. `regression` is the error of that method alone, and
    `reduction` and `discretisation` are the two parts. `estimate_ratio` has the least and the
    greatest estimate over the error. `limit` says how and why the tolerance `target` is missed,
    and is empty if it is met. What is not known, or was not asked for, is None.

    The tables have the errors of the `quantities`, the user's `outputs` and each field's `peaks`,
    and the worst field's over its `motion`, which the default tolerance holds.
    """

    count: int
    against: str
    error: Figures
    regression: Figures | None = None
    reduction: Figures | None = None
    discretisation: Figures | None = None
    quantities: Table = field(default_factory=dict)
    outputs: Table = field(default_factory=dict)
    peaks: Table = field(default_factory=dict)
    motion: Table = field(default_factory=dict)
    estimate_ratio: list[float] | None = None
    parameters: list[list[float]] | None = None
    target: float | None = None
    limit: str | None = None
    warnings: list[str] = field(default_factory=list)

    def to_record(self) -> dict[str, object]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def list_warnings(self) -> list[str]:
        return [f"the error is {self.limit}"] * bool(self.limit) + self.warnings

    def describe(self) -> dict[str, str]:
        """Lines of a summary, by their heading."""
        lines = {"checked": f"on {self.count} parameters left out of the fit, {self.against}"}
        for name in ("error", "regression", "reduction", "discretisation"):
            if figures := getattr(self, name):
                lines[name] = _format(figures)
        for name, figures in self.quantities.items():
            lines[f"  {name} "] = _describe(figures, self.target is None)
        for name, figures in self.outputs.items():
            lines[f"  {name} "] = _describe(figures) + " at 95% of parameters" * (
                "target" in figures
            )
        for heading, table in (("peaks", self.peaks), ("of what moves", self.motion)):
            lines[heading] = "\n".join(f"{name}: {_describe(row)}" for name, row in table.items())
        if self.estimate_ratio:
            low, high = self.estimate_ratio
            lines["estimate"] = f"{low:.2f} to {high:.2f} times the error on those parameters"
        if self.limit is not None:
            verdict = f"not met; {self.limit}" if self.limit else "met"
            lines["tolerance"] = verdict if self.target is None else f"{self.target:.2e}, {verdict}"
        return lines | {"warnings": "; ".join(self.warnings)}


def _format(figures: Figures) -> str:
    return f"mean {figures['mean']:.2e}, worst {figures['worst']:.2e}"


def _describe(figures: QuantityFigures, with_target: bool = True) -> str:
    measures = {"absolute": ", absolute", "zero": ", over its scale, as it is zero"}
    held = f"; held to {figures['target']:g}" if with_target and "target" in figures else ""
    return _format(figures) + measures.get(figures.get("measure", ""), "") + held
