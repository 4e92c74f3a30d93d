"""One closed-loop run: the asset moves, threats home on it, and each decoy replans until it can seduce its threat."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import tlmilp
from tlmilp_decoy.engagement import Engagement
from tlmilp_decoy.threat import Approach

PAPER_ASSET_VELOCITY = (0.0, -5.0, 0.0)
_SUBSTEPS = 10


@dataclass(frozen=True)
class Duel:
    """One decoy and its threat, a row a step. The fake asset is NaN until the decoy is in position."""

    decoy: np.ndarray  # position and velocity
    approach: Approach
    fake_asset: np.ndarray
    positioned_at: int | None
    overtaken_at: int  # the threat is ahead of the decoy from this step on; past the last step if it never is
    warnings: tuple[str, ...]


def asset_velocity(engagement: Engagement) -> np.ndarray:
    file = engagement.file
    own = file.asset.velocity if any(file.asset.velocity) else PAPER_ASSET_VELOCITY
    return np.array(file.closed_loop.asset_velocity or own)


def asset_path(engagement: Engagement, horizon: int) -> np.ndarray:
    period = engagement.parameters.sample_time
    steps = max(horizon, min(math.ceil(engagement.file.closed_loop.duration / period), 10_000))
    return engagement.asset + np.outer(np.arange(steps + 1) * period, asset_velocity(engagement))


def fly(
    engagement: Engagement, name: str, problem: tlmilp.Problem, random: np.random.Generator, extreme: bool,
    options: Mapping[str, Any],
) -> Duel:  # fmt: skip
    parameters, assets = engagement.parameters, asset_path(engagement, problem.horizon)
    velocity, period = asset_velocity(engagement), parameters.sample_time
    shares = random.uniform(-1, 1, (len(assets), 6))
    errors = (np.sign(shares) if extreme else shares) * np.repeat(
        [parameters.position_error, parameters.velocity_error], 3
    )
    controller = tlmilp.Controller(problem, **options)
    state, threat = problem.system.start.copy(), engagement.threats[engagement.missions[name].threat]
    axis, fake = _unit(assets[0] - threat), np.full(3, math.nan)
    positioned_at, overtaken_at, warnings, rows = None, len(assets), [], []
    for step, asset in enumerate(assets):
        command = np.zeros(3)
        if positioned_at is None and step <= problem.horizon:
            forecast = Approach.straight(parameters, threat, asset, velocity, np.arange(problem.horizon + 1) - step)
            if min(margin[step] for margin in forecast.margins(state[:3], state[3:])) >= 0:
                positioned_at = step
            elif step < problem.horizon:
                # The first plan is the open-loop one, so there is always one to fall back on.
                decision = controller.step(state, forecast.propositions() if step else None)
                warnings += [f"{name}, {text}" for text in decision.warnings if "horizon ends" not in text]
                command = np.array(list(decision.inputs.values()) or command)
        if positioned_at is not None and step < overtaken_at:
            fake = _fake_asset(threat, state[:3], asset if np.isnan(fake).any() else fake)
        rows.append((state, threat, axis, fake))

        position = state[:3] + period * state[3:]
        for share in np.arange(_SUBSTEPS) / _SUBSTEPS:
            aim = asset + share * period * velocity
            if positioned_at is not None:
                decoy = state[:3] + share * (position - state[:3])
                if (
                    step < overtaken_at
                    and np.linalg.norm(decoy - threat) < parameters.threat_speed * period / _SUBSTEPS
                ):
                    overtaken_at = step + 1
                aim = fake = fake if step + 1 >= overtaken_at else _fake_asset(threat, decoy, fake)
            threat, axis = _towards(threat, axis, aim, parameters.threat_speed * period / _SUBSTEPS)
        if positioned_at is not None and step + 1 < overtaken_at:
            command = _luring_command(engagement, threat, position, asset + period * velocity, velocity)
        state = np.concatenate([position, command]) + errors[step]
        state[2] = max(state[2], 0.0)

    states, threats, axes, fakes = (np.array(column) for column in zip(*rows, strict=True))
    approach = Approach(parameters, threats, axes, np.linalg.norm(assets - threats, axis=1), velocity)
    return Duel(states, approach, fakes, positioned_at, overtaken_at, tuple(warnings))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / max(float(np.linalg.norm(vector)), 1e-300)


def _towards(threat: np.ndarray, axis: np.ndarray, aim: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The threat stops a hair short of what it aims at, so that it still has a direction."""
    distance = float(np.linalg.norm(aim - threat))
    axis = (aim - threat) / distance if distance > 1e-6 else axis
    return threat + min(length, distance - 1e-3) * axis, axis


def _fake_asset(threat: np.ndarray, decoy: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Where the line from the threat through the decoy meets the ground."""
    descent = threat[2] - decoy[2]
    return threat + (decoy - threat) * threat[2] / descent if descent > 0 else otherwise


def _luring_command(
    engagement: Engagement, threat: np.ndarray, decoy: np.ndarray, asset: np.ndarray, velocity: np.ndarray
) -> np.ndarray:
    """Match the asset's speed along the threat's line of sight, and fly across it, away from the asset, at full speed.

    Those commands form a polygon, whose fastest point is a vertex. The decoy neither climbs, which would send the fake
    asset over the horizon, nor sinks far enough to be blown into the ground.
    """
    parameters, axis = engagement.parameters, _unit(decoy - threat)
    speed, wanted = parameters.reference_speed, axis @ velocity
    clearance = decoy[2] - parameters.decoy_diameter / 2 - 2 * parameters.position_error
    sink = float(np.clip(parameters.velocity_error - clearance / parameters.sample_time, -speed, speed))
    low, high = np.array([-speed, -speed, sink]), np.array([speed, speed, max(sink, 0.0)])
    vertices = []
    for corner, free in itertools.product(itertools.product(*zip(low, high, strict=True)), np.flatnonzero(axis)):
        vertex = np.array(corner)
        vertex[free] = np.clip(vertex[free] + (wanted - axis @ vertex) / axis[free], low[free], high[free])
        vertices.append(vertex)
    away = (decoy - asset) - ((decoy - asset) @ axis) * axis
    return min(vertices, key=lambda v: (round(abs(axis @ v - wanted), 6), away @ (v - velocity) < 0, -(v @ v)))
