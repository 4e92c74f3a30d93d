"""The first pass: shift and scale, so that every later pass and every solver sees numbers near 1.

A signal becomes (signal - origin) / unit. A disturbance is measured from its centre, in half-widths of its set. A
row is divided by its own unit, the most that one unit of any signal adds to it.
"""

from dataclasses import dataclass

import numpy as np

from tlmilp.model.numeric.disturbance import DisturbanceSet
from tlmilp.model.numeric.dynamics import Dynamics, Mode, Start
from tlmilp.model.numeric.instance import Instance
from tlmilp.model.numeric.rows import Rows
from tlmilp.model.numeric.units import Scale
from tlmilp.tolerances import ROUNDING


@dataclass(frozen=True)
class ScaledRows(Rows):
    units: np.ndarray  # (rows, steps): a margin of 1 here is this much as the user wrote the row
    rounding: np.ndarray  # (rows, steps): what the shift may have lost, in those units


def to_scaled(scale: Scale, samples: np.ndarray) -> np.ndarray:
    return (samples - scale.origin) / scale.units


def from_scaled(scale: Scale, samples: np.ndarray) -> np.ndarray:
    return scale.origin + scale.units * samples


def scaled_start(instance: Instance) -> Start:
    origin, units = (part[: len(instance.states)] for part in (instance.scale.origin, instance.scale.units))
    return Start((instance.start.state - origin) / units, instance.start.spread / units[:, None])


def scaled_dynamics(instance: Instance, mode: Mode | None = None) -> Dynamics:
    shifted = (mode.applied_to(instance.dynamics) if mode else instance.dynamics).about(instance.scale.origin)
    on_states, on_inputs = np.split(instance.scale.units, [len(instance.states)])
    disturbance, on_disturbances = _scaled_disturbance(shifted.disturbance)
    return Dynamics(
        shifted.horizon,
        shifted.A * (on_states / on_states[:, None]),
        shifted.B * (on_inputs / on_states[:, None]),
        shifted.E * (on_disturbances / on_states[:, None]),
        (shifted.offset + shifted.E @ shifted.disturbance.centre) / on_states,
        shifted.gain * (on_states / on_inputs[:, None]),
        disturbance,
    )


def _scaled_disturbance(given: DisturbanceSet) -> tuple[DisturbanceSet, np.ndarray]:
    units = (given.high - given.low) / 2
    low, high = ((end - given.centre) / np.where(units > 0, units, 1.0) for end in (given.low, given.high))
    normals = given.normals * units
    lengths = np.abs(normals).max(axis=1, initial=0.0)
    cuts = lengths > 0
    room = np.maximum(given.offsets - given.normals @ given.centre, 0.0)[cuts] / lengths[cuts]
    normals = normals[cuts] / lengths[cuts, None]
    return DisturbanceSet(given.names, low, high, normals, room, np.zeros(len(units)), np.array([low, high])), units


def scaled_rows(rows: Rows, scale: Scale) -> ScaledRows:
    normals = rows.normals * scale.units
    units = np.abs(normals).max(axis=2)
    units = np.where(units > 0, units, 1.0)
    size = np.abs(rows.normals) @ np.abs(scale.origin) + np.where(np.isfinite(rows.limits), np.abs(rows.limits), 0.0)
    limits = (rows.limits - rows.normals @ scale.origin) / units
    return ScaledRows(normals / units[..., None], limits, np.broadcast_to(units, limits.shape), ROUNDING * size / units)
