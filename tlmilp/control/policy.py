"""The plan in force, and what following it means at a later step."""

from dataclasses import dataclass

import numpy as np

from tlmilp.judge.replay import follow
from tlmilp.judge.verify import Plan
from tlmilp.logic.formula import Formula
from tlmilp.model.numeric.dynamics import samples
from tlmilp.model.numeric.instance import Instance
from tlmilp.model.result import Result


def planned_steps(steps: np.ndarray, horizon: int, loop_start: int | None) -> np.ndarray:
    """The step of a plan that serves at each of these. Past the end of one with no loop, that is its last."""
    if loop_start is None:
        return np.minimum(steps, horizon)
    return np.where(steps < horizon, steps, loop_start + (steps - horizon) % (horizon - loop_start))


def carried_run(instance: Instance, run: np.ndarray, loop_start: int | None, age: int) -> np.ndarray:
    """The samples that come of following a run's policy from the instance's start, `age` steps into it."""
    steps = planned_steps(age + np.arange(instance.horizon + 1), len(run) - 1, loop_start)
    states, inputs = np.split(run[steps], [len(instance.states)], axis=1)
    return samples(*follow(instance, states, inputs[:-1]))


@dataclass(frozen=True)
class Policy:
    """A plan made at step `made_at`, for `instance`. `conditions` are those of the skeleton as they then were."""

    plan: Plan
    instance: Instance
    result: Result
    made_at: int
    conditions: list[tuple[Formula, bool]]

    def step_at(self, now: int) -> int:
        return int(planned_steps(np.array(now - self.made_at), self.instance.horizon, self.plan.loop_start))

    def inputs_at(self, now: int, state: np.ndarray) -> np.ndarray:
        step = self.step_at(now)
        last = min(step, self.instance.horizon - 1)
        inputs = self.instance.dynamics.policy(last, state, self.plan.states[step], self.plan.inputs[last])
        return np.clip(inputs, *self.instance.bounds[len(state) :].T)

    def relies_on(self, condition: int, now: int) -> bool:
        """Whether the plan is sure that the condition holds at this step."""
        return bool(self.plan.monitor.holds(*self.conditions[condition])[self.step_at(now)])
