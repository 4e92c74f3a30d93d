"""The verifier's own account of what disturbances can do.

The compiler pulls each half-space back in time. This pushes each disturbance forward instead, so that a fault in one
is caught by the other.
"""

import numpy as np

from tlmilp.judge.support import Support
from tlmilp.model.numeric.instance import Instance


class WorstCase:
    """How far a weighted sum of signals can rise above its planned value."""

    def __init__(self, instance: Instance) -> None:
        self._dynamics, self._now, self._spread = instance.dynamics, instance.now, instance.history.spread
        self._columns = {name: index for index, name in enumerate(instance.signals)}
        self._size = len(instance.states)
        self._support = Support(instance.dynamics.disturbance)
        self._answers: dict[tuple[bytes, tuple[int, ...], bool], np.ndarray] = {}
        self._responses: tuple[np.ndarray, np.ndarray] | None = None
        dynamics = self._dynamics
        self._constant = len(dynamics.error_transition) == len(dynamics.E) == len(dynamics.gain) == 1

    def __call__(self, names: tuple[str, ...], weights: np.ndarray, held: bool) -> np.ndarray:
        full = np.zeros((*weights.shape[:2], len(self._columns)))
        for index, name in enumerate(names):
            if name in self._columns:
                full[..., self._columns[name]] = weights[..., index]
        key = (full.tobytes(), full.shape, held)
        if key not in self._answers:
            if self._dynamics.disturbance.is_point:
                self._answers[key] = np.zeros((full.shape[1], self._dynamics.horizon + 1))
            elif self._constant and len(full) == 1:
                self._answers[key] = self._from_impulse_response(full[0], held)
            else:
                self._answers[key] = self._step_by_step(full, held)
            if self._spread.any():
                self._answers[key] += self._from_the_present(full, held)
        return self._answers[key]

    def _from_the_present(self, weights: np.ndarray, held: bool) -> np.ndarray:
        """What comes of not knowing the present state exactly."""
        dynamics, rise = self._dynamics, np.zeros((weights.shape[1], self._dynamics.horizon + 1))
        effect = np.vstack([self._spread, np.zeros((weights.shape[2] - self._size, self._spread.shape[1]))])
        for step in range(self._now):
            rise[:, step] = np.abs(weights[step % len(weights)]) @ np.abs(effect).sum(axis=1)
        for step in range(self._now, dynamics.horizon + 1):
            arriving = effect.copy()
            if step < dynamics.horizon:
                effect[self._size :] = dynamics.gain[step % len(dynamics.gain)] @ effect[: self._size]
            rise[:, step] = np.abs(weights[step % len(weights)] @ (arriving if held else effect)).sum(axis=1)
            effect[: self._size] = dynamics.transition[step % len(dynamics.transition)] @ effect
        return rise

    def _from_impulse_response(self, weights: np.ndarray, held: bool) -> np.ndarray:
        dynamics = self._dynamics
        if self._responses is None:
            states = np.empty((dynamics.horizon - self._now, *dynamics.E[0].shape))
            states[0] = dynamics.E[0]
            for lag in range(1, len(states)):
                states[lag] = dynamics.error_transition[0] @ states[lag - 1]
            inputs = dynamics.gain[0] @ states
            earlier_inputs = np.concatenate([np.zeros_like(inputs[:1]), inputs[:-1]])
            self._responses = np.concatenate([states, inputs], axis=1), np.concatenate([states, earlier_inputs], axis=1)
        rise = np.zeros((len(weights), dynamics.horizon + 1))
        rise[:, self._now + 1 :] = self._support(weights @ self._responses[held]).cumsum(axis=0).T
        if not held and weights[:, self._size :].any():
            rise[:, -1] = self._support(weights @ self._responses[True]).sum(axis=0)
        return rise

    def _step_by_step(self, weights: np.ndarray, held: bool) -> np.ndarray:
        dynamics, now = self._dynamics, self._now
        rise = np.zeros((weights.shape[1], dynamics.horizon + 1))
        # effects[j] maps the disturbance of step now + j to the deviation of the present states and inputs.
        effects = np.zeros((dynamics.horizon - now, weights.shape[2], dynamics.E.shape[2]))
        for step in range(now, dynamics.horizon):
            past = effects[: step - now + 1]
            past[:, : self._size] = dynamics.transition[step % len(dynamics.transition)] @ past
            past[-1, : self._size] = dynamics.E[step % len(dynamics.E)]
            last = step + 1 == dynamics.horizon
            seen = past.copy() if held else past
            if not last:
                past[:, self._size :] = dynamics.gain[(step + 1) % len(dynamics.gain)] @ past[:, : self._size]
            rise[:, step + 1] = self._support(weights[(step + 1) % len(weights)] @ seen).sum(axis=0)
        return rise
