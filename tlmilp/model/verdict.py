"""What checking returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tlmilp.logic.formula import Formula
from tlmilp.logic.monitoring.blame import Violation
from tlmilp.logic.monitoring.stamps import Stamps
from tlmilp.model.display import Displayed, jsonable


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Displayed):
    """The judgement of a recorded trace. It is true if the trace satisfies the spec.

    `formulas` has a verdict for each named formula. `trace` has the signals that were read.
    """

    satisfied: bool
    robustness: float
    completion_step: int | None
    violations: tuple[Violation, ...]
    trace: dict[str, np.ndarray]
    _formula: Formula
    _length: int
    _units: dict[str, float] | None
    warnings: tuple[str, ...] = ()
    formulas: dict[str, "Verdict"] = field(default_factory=dict)
    _stamps: Stamps | None = None

    def __bool__(self) -> bool:
        return self.satisfied

    @property
    def completion_time(self) -> float | str | None:
        """That of the completion step, as the trace writes it."""
        return None if self._stamps is None or self.completion_step is None else self._stamps.at(self.completion_step)

    def to_dict(self) -> dict[str, Any]:
        """The object that `tlmilp check --json` prints."""
        names = ["satisfied", "robustness", "completion_step", "warnings", *["completion_time"] * bool(self._stamps)]
        answer = {name: jsonable(getattr(self, name)) for name in names}
        answer["violations"] = [violation.to_dict() for violation in self.violations]
        return answer | (
            {"formulas": {name: one.to_dict() for name, one in self.formulas.items()}} if self.formulas else {}
        )

    @property
    def _word(self) -> str:
        return "satisfied" if self.satisfied else "violated"

    def summary(self) -> list[tuple[str, str]]:
        rows = [("verdict", self._word), ("robustness", f"{self.robustness:.6g}")]
        if (step := self.completion_step) is not None:
            rows.append(("completes at", f"step {step}" + (f", at {self._stamps.text(step)}" if self._stamps else "")))
        rows += [(name, f"{one._word}, robustness {one.robustness:.6g}") for name, one in self.formulas.items()]
        return rows + [("because", str(one)) for one in self.violations] + [("warning", text) for text in self.warnings]
