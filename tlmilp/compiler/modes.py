"""What the compiler must bound where the dynamics switch: the tube, and how far a switch can push."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tlmilp.compiler.bounds.reach import HUGE, Boxes, interval_dynamics, unbounded
from tlmilp.model.arrays import each_step
from tlmilp.model.numeric.dynamics import Dynamics, Start
from tlmilp.tolerances import STRICT

Support = Callable[[np.ndarray], np.ndarray]


def covering(modes: Sequence[Dynamics], support: Support, start: Start) -> tuple[Dynamics, Support]:
    """One system whose deviations include those under every sequence of modes, with the support of its disturbances.

    It is the middle of the modes. What a mode adds to that, on a deviation within the box found so far, is taken as a
    further disturbance. That is exact if the modes pass errors on alike.
    """
    first = modes[0]
    (B, _), (E, off_E), (transition, off) = (
        _middle_and_radius([getattr(mode, name) for mode in modes]) for name in ("B", "E", "error_transition")
    )
    if not off.any() and not off_E.any():
        return first, support
    count, size = E.shape[2], len(start.spread)
    widths = np.maximum(first.disturbance.high, -first.disturbance.low)
    extra = np.zeros((first.horizon, size))
    boxed, pushed = start.spread, np.zeros((0, size, count))  # the effects of each cause so far
    for step in range(first.horizon):
        box = np.abs(boxed).sum(axis=1)
        if pushed.size:
            box = box + np.maximum(support(pushed), support(-pushed)).sum(axis=0)
        extra[step] = np.minimum(off[step % len(off)] @ box + off_E[step % len(off_E)] @ widths, HUGE**0.5)
        middle = transition[step % len(transition)]
        boxed = np.hstack([middle @ boxed, np.diag(extra[step])[:, extra[step] > 0]])
        pushed = np.concatenate([middle @ pushed, E[step % len(E)][None]])
    channels = np.concatenate([each_step(E, first.horizon), extra[:, None] * np.eye(size)], axis=2)
    return (
        replace(first, A=transition - B @ first.gain, B=B, E=channels),
        lambda directions: support(directions[..., :count]) + np.abs(directions[..., count:]).sum(axis=-1),
    )


def _middle_and_radius(stacks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    low, high = (end(np.broadcast_arrays(*stacks), axis=0) for end in (np.min, np.max))
    return (low + high) / 2, (high - low) / 2


def bound_switches(boxes: Boxes, modes: Sequence[Dynamics], switches: dict[int, int]) -> Boxes:
    """`switches` gives the signal that is each state's switch. The next box is the hull of every mode's image."""
    size, horizon = modes[0].A.shape[1], modes[0].horizon
    images = [interval_dynamics(boxes, mode) for mode in modes]
    first = modes[0]
    differences = [
        interval_dynamics(
            boxes, replace(mode, A=mode.A - first.A, B=mode.B - first.B, offset=mode.offset - first.offset)
        )
        for mode in modes
    ]
    ends, pushes = np.hstack([boxes.high[:, :size], -boxes.low[:, :size]]), np.zeros((horizon + 1, 2 * size))
    for step in range(horizon):
        image, pushes[step] = (
            np.max([weights[step % len(weights)] @ ends[step] + added[step] for weights, added in maps], axis=0)
            for maps in (images, differences)
        )
        ends[step + 1] = np.minimum(ends[step + 1], image)
    pushes[-1] = pushes[-2]
    pushes = np.clip(unbounded(pushes + STRICT * (1 + np.abs(pushes))), -HUGE, HUGE)
    low, high = boxes.low.copy(), boxes.high.copy()
    for state, switch in switches.items():
        high[:, switch], low[:, switch] = pushes[:, state], -pushes[:, size + state]
    return Boxes(low, high)
