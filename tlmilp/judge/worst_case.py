"""The verifier's own account of what disturbances can do.

The compiler pulls each half-space back in time. This pushes each disturbance forward instead, so that a fault in one
is caught by the other.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tlmilp.judge.support import Support
from tlmilp.model.numeric.dynamics import Dynamics
from tlmilp.model.numeric.instance import Instance
from tlmilp.tolerances import NOISE


class WorstCase:
    """How far a weighted sum of signals can rise above its planned value. In a loop, that is on any lap."""

    def __init__(self, instance: Instance) -> None:
        self._columns = {name: index for index, name in enumerate(instance.signals)}
        self._steps, self._loop_start, dynamics = instance.horizon + 1, instance.loop_start, instance.dynamics
        self._is_certain = instance.is_certain
        if self._loop_start is not None and not self._is_certain:
            stacks = {name: getattr(dynamics, name)[:1] for name in ("A", "B", "E", "offset")}
            dynamics = replace(dynamics, horizon=dynamics.settling_steps + 2, **stacks)
        self._errors = _Errors(dynamics, instance.start.spread)
        self._answers: dict[tuple[bytes, tuple[int, ...], bool], np.ndarray] = {}

    def __call__(self, names: tuple[str, ...], weights: np.ndarray, held: bool) -> np.ndarray:
        if self._is_certain:
            return np.zeros((weights.shape[1], self._steps))
        full = np.zeros((*weights.shape[:2], len(self._columns)))
        for index, name in enumerate(names):
            if name in self._columns:
                full[..., self._columns[name]] = weights[..., index]
        key = (full.tobytes(), full.shape, held)
        if key not in self._answers:
            pushed = self._errors.from_disturbances(full, held)
            rise = pushed + self._errors.from_the_start(full, held)
            if self._loop_start is not None:
                later = np.maximum(
                    rise[:, self._loop_start : -1].max(axis=1), pushed[:, -2] + np.abs(full[0]) @ self._errors.leftover
                )
                rise[:, self._loop_start :] = later[:, None]
            self._answers[key] = rise[:, : self._steps]
        return self._answers[key]


class _Errors:
    """Deviations from the plan over a horizon. Weights are (1 or steps, rows, signals), and rises (rows, steps)."""

    def __init__(self, dynamics: Dynamics, spread: np.ndarray) -> None:
        self._dynamics, self._spread, self._size = dynamics, spread, len(spread)
        self._support = Support(dynamics.disturbance)

    def _followed(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What columns of errors at step 0 do to the signals at each step; and with the inputs of the step before."""
        dynamics = self._dynamics
        states, transition = np.empty((dynamics.horizon + 1, *errors.shape)), dynamics.error_transition
        states[0] = errors
        for step in range(dynamics.horizon):
            states[step + 1] = transition[step % len(transition)] @ states[step]
        inputs = dynamics.gain @ states[:-1]
        now, before = np.concatenate([inputs, inputs[-1:]]), np.concatenate([np.zeros_like(inputs[:1]), inputs])
        return np.concatenate([states, now], axis=1), np.concatenate([states, before], axis=1)

    @cached_property
    def _of_the_start(self) -> tuple[np.ndarray, np.ndarray]:
        return self._followed(self._spread)

    @cached_property
    def _of_one_push(self) -> tuple[np.ndarray, np.ndarray]:
        return self._followed(self._dynamics.E[0])

    def from_the_start(self, weights: np.ndarray, held: bool) -> np.ndarray | float:
        return np.abs(weights @ self._of_the_start[held]).sum(axis=2).T if self._spread.any() else 0.0

    def from_disturbances(self, weights: np.ndarray, held: bool) -> np.ndarray:
        dynamics = self._dynamics
        rise = np.zeros((weights.shape[1], dynamics.horizon + 1))
        if dynamics.disturbance.is_point:
            return rise
        if max(map(len, (weights, dynamics.error_transition, dynamics.E, dynamics.gain))) > 1:
            return self._step_by_step(weights, held)
        rise[:, 1:] = self._support(weights @ self._of_one_push[held][:-1]).cumsum(axis=0).T
        if not held and weights[..., self._size :].any():
            rise[:, -1] = self._support(weights @ self._of_one_push[True][:-1]).sum(axis=0)
        return rise

    def _step_by_step(self, weights: np.ndarray, held: bool) -> np.ndarray:
        dynamics = self._dynamics
        rise = np.zeros((weights.shape[1], dynamics.horizon + 1))
        # effects[j] maps the disturbance of step j to the deviation of the present states and inputs.
        effects = np.zeros((dynamics.horizon, weights.shape[2], dynamics.E.shape[2]))
        for step in range(dynamics.horizon):
            past = effects[: step + 1]
            past[:, : self._size] = dynamics.transition[step % len(dynamics.transition)] @ past
            past[-1, : self._size] = dynamics.E[step % len(dynamics.E)]
            last = step + 1 == dynamics.horizon
            seen = past.copy() if held else past
            if not last:
                past[:, self._size :] = dynamics.gain[(step + 1) % len(dynamics.gain)] @ past[:, : self._size]
            rise[:, step + 1] = self._support(weights[(step + 1) % len(weights)] @ seen).sum(axis=0)
        return rise

    @cached_property
    def leftover(self) -> np.ndarray:
        """For each signal, a bound on what all causes at least horizon - 2 steps old can add; inf if none is found.

        A box is proposed for each kind of cause. It counts only once it is seen to hold its own image.
        """
        dynamics, age = self._dynamics, self._dynamics.horizon - 2
        recent = (np.abs(self._of_one_push[0][:age, : self._size]) @ dynamics.disturbance.radii).sum(axis=0)
        started = np.abs(self._of_the_start[0][:age, : self._size]).sum(axis=2).max(axis=0)
        left = np.zeros(self._size)
        for box, piles_up in ((recent, True), (started, False)):
            if not (is_reached := box > 0).any():
                continue
            power = np.abs(self._followed(np.eye(self._size)[:, is_reached])[0][age, : self._size])
            if piles_up:
                box = recent.copy()
                box[is_reached] = np.linalg.lstsq(np.eye(is_reached.sum()) - power[is_reached], recent[is_reached])[0]
                box = np.maximum(box, recent + power @ box[is_reached])
            for _ in range(self._size * (not piles_up)):
                box = np.maximum(box, power @ box[is_reached])
            image = power @ box[is_reached]
            left += (
                image
                if (recent * piles_up + image <= box * (1 + NOISE)).all() and not box[~is_reached].any()
                else np.inf
            )
        return np.concatenate([left, np.abs(dynamics.gain[0]) @ left])
