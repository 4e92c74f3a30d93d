"""Nothing becomes a plan until it has been replayed and the monitor has accepted its worst case."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tlmilp.judge.replay import replay, rounding_drift
from tlmilp.judge.worst_case import WorstCase
from tlmilp.logic.formula import Formula
from tlmilp.logic.monitor import Monitor
from tlmilp.model.dynamics import growth, samples
from tlmilp.model.instance import Instance
from tlmilp.tolerances import NOISE, ROUNDING, TIE


@dataclass(frozen=True)
class Plan:
    states: np.ndarray
    inputs: np.ndarray
    robustness: float
    completion_step: int
    objective: float
    monitor: Monitor

    @property
    def samples(self) -> np.ndarray:
        return samples(self.states, self.inputs)


def signals_of(instance: Instance, states: np.ndarray, inputs: np.ndarray) -> dict[str, np.ndarray]:
    """Name the columns of one run, or of a stack of runs."""
    return dict(zip(instance.signals, np.moveaxis(samples(states, inputs), -1, 0), strict=True))


class Verifier:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.worst_case = WorstCase(instance)
        self._magnifies_rounding = growth(instance.dynamics.error_transition, instance.horizon) * ROUNDING > TIE
        self._limits = instance.limits.from_step(instance.now)

    def monitor(self, states: np.ndarray, inputs: np.ndarray, distrusted: Collection[Formula] = ()) -> Monitor:
        """A monitor of the worst case around a planned run."""
        instance = self._instance

        def worst_rise(names: tuple[str, ...], weights: np.ndarray, held: bool) -> np.ndarray:
            return self.worst_case(names, weights, held) - instance.relaxation

        is_exact = instance.dynamics.disturbance.is_point and not instance.relaxation
        return Monitor(
            signals_of(instance, states, inputs),
            len(states),
            inputs=instance.inputs,
            units=instance.units,
            worst_rise=None if is_exact else worst_rise,
            distrusted=distrusted,
        )

    def _keeps_limits(self, states: np.ndarray, inputs: np.ndarray) -> bool:
        instance, limits = self._instance, self._limits
        if not len(limits):
            return True
        rise = np.where(
            limits.limits < np.inf, self.worst_case(instance.signals, limits.normals.swapaxes(0, 1), False), 0
        )
        return not limits.excess(samples(states, inputs), instance.scale.units, rise).any()

    def _survives_rounding(self, states: np.ndarray, inputs: np.ndarray, completion_step: int) -> bool:
        """A plan that balances an unstable plant on the last digit is luck, and no guarantee."""
        if not self._magnifies_rounding:
            return True
        drift = rounding_drift(self._instance, states, inputs)
        return all(
            self._keeps_limits(other, inputs)
            and self.monitor(other, inputs).judge(self._instance.formula).completion_step in range(completion_step + 1)
            for other in (states + drift, states - drift)
        )

    def verify(self, states: np.ndarray, inputs: np.ndarray) -> Plan | None:
        """The plan that following this run gives, if it is sure to keep the spec and the limits."""
        instance = self._instance
        with np.errstate(over="ignore", invalid="ignore"):
            states, inputs = replay(instance, states, inputs)
            if not np.isfinite(states).all() or not self._keeps_limits(states, inputs):
                return None
            monitor = self.monitor(states, inputs)
            _, robustness, completion_step = monitor.judge(instance.formula)
            if completion_step is None or not self._survives_rounding(states, inputs, completion_step):
                return None
        if robustness < 0 or robustness < NOISE * monitor.finest_unit < np.inf:  # the verdict is in, so this is a tie
            robustness = 0.0
        objective = {"feasible": 0, "time": completion_step, "robustness": robustness}.get(instance.goal)
        if objective is None:
            costs = np.abs(inputs) if instance.cost is None else instance.cost * samples(states, inputs)
            objective = float(costs.sum())
        return Plan(states, inputs, robustness, completion_step, objective, monitor)
