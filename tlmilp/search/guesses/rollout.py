"""A guess at a plan, by beam search over sampled inputs.

Candidates are simulated forward, dropped when they break the spec, and ranked by the goals they have left and their
distance to the next. The result only suggests which half-spaces to choose; an LP and the monitor do the rest.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlmilp.compiler.bounds.ceilings import Ceilings, conjoined_rows
from tlmilp.compiler.tables import Tables
from tlmilp.model.arrays import each_step
from tlmilp.search.guesses.conditions import Conditions
from tlmilp.search.guesses.progression import Progression
from tlmilp.tolerances import NOISE, TIE

_SETTLING_STEPS = 4  # a finished candidate must survive this long, so that it can stop
_MOVES = 9
# A candidate's score is in steps: its distance to the next goal, plus these.
_STEPS_A_GOAL = 4.0
_STEPS_A_FULL_BEAM = 19.2  # for each better candidate at the same stage, as a share of the width


class Guess(NamedTuple):
    samples: np.ndarray  # may stop short of the horizon
    completion_step: int


class _Beam(NamedTuple):
    samples: np.ndarray  # (signals, candidates): the state, and the input that led to it
    stages: np.ndarray
    parents: np.ndarray
    completed: np.ndarray  # the step at which each completed
    rested: np.ndarray  # for how many steps each has owed only standing obligations

    def take(self, chosen: np.ndarray) -> "_Beam":
        return _Beam(self.samples.take(chosen, axis=1), *(part[chosen] for part in self[1:]))


class Rollout:
    def __init__(self, tables: Tables, ceilings: Ceilings, check_clock: Callable[[], None]) -> None:
        self._tables, self._ceilings, self._check_clock = tables, ceilings, check_clock
        horizon, rows = tables.instance.horizon, tables.rows
        self._dynamics, self._now, self._size = tables.dynamics, tables.now, rows.states
        self._transition = each_step(tables.dynamics.transition, horizon)
        self._machine = Progression(tables.form, horizon)
        self._conditions = Conditions(tables, self._machine.conditions)
        self._random = np.random.default_rng(0)
        self._hash = self._random.random(len(self._machine.conditions) + rows.normals.shape[2])
        reach = 100 * (horizon + 1)
        self._low = np.maximum(tables.boxes.low, -reach)
        self._high = np.minimum(tables.boxes.high, reach)
        self._grain, self._pace, lag = _motion(self._low[self._now :], self._high[self._now :])
        self._watched = np.flatnonzero(rows.normals.any(axis=(0, 1)))
        self._lookahead = max(1, int(lag[self._watched].max(initial=0)) - 1)
        sizes = np.abs(rows.normals).max(axis=1)
        self._row_pace = np.maximum((sizes * self._pace).max(axis=1, initial=0.0), NOISE)[:, None]
        self._row_grain = (sizes * self._grain).max(axis=1, initial=0.0)
        self._hard = np.flatnonzero((np.count_nonzero(tables.hard.normals, axis=2) > 1).any(axis=1))
        self._outlooks = np.zeros((0, 3 + len(self._machine.conditions)))

    def guess(self, floor: float, width: int) -> Guess | None:
        limits = self._widened_limits(floor)
        history, last = self._tables.history, self._tables.steps - 1
        idle = np.clip(0.0, self._low[self._now, self._size :], self._high[self._now, self._size :])
        past = np.hstack([history.states, np.vstack([history.inputs, idle])])
        beams: list[_Beam] = []
        for step in range(last + 1):
            self._check_clock()
            if step == 0:
                beam = _Beam(past[0][:, None], *(np.array([v]) for v in (self._machine.start, 0, last + 1, 0)))
            elif step <= self._now:
                count = len(beams[-1].stages)
                beam = beams[-1]._replace(samples=np.tile(past[step][:, None], count), parents=np.arange(count))
            else:
                beam = self._expand(beams[-1], step - 1)
            beam = self._read(beam, beams[-1] if beams else None, step, limits)
            if len(beam.stages) == 0:
                return None
            beams.append(self._prune(beam, step, limits, width))
            if step > self._now and beams[-1].rested.max() > _SETTLING_STEPS:
                break
        return self._trace_back(beams)

    def _widened_limits(self, floor: float) -> np.ndarray:
        """Samples would miss a set narrower than their spacing, so widen it. The LP then homes in."""
        tables = self._tables
        extra = np.zeros(tables.rows.limits.shape)
        for index, rows in conjoined_rows(tables).items():
            if index in self._ceilings:
                room = np.maximum(self._ceilings[index] - floor, 0.0) / tables.rows.units[rows]
                extra[rows] = np.maximum(extra[rows], self._row_grain[rows, None] / 2 - room)
        return tables.limits_at(floor) + TIE + extra

    def _expand(self, beam: _Beam, step: int) -> _Beam:
        size, count = self._size, len(beam.stages)
        low, high = self._low[step, size:, None], self._high[step, size:, None]
        idle = np.clip(0.0, low, high)
        if 3 ** len(low) <= _MOVES:
            levels = np.tile(np.array(list(itertools.product((0.0, -1.0, 1.0), repeat=len(low)))).T, count)
            parents = np.arange(count).repeat(3 ** len(low))
        else:
            parents = np.arange(count).repeat(2 * _MOVES)
            levels = self._random.integers(-1, 2, (len(low), len(parents))).astype(float)
        inputs = idle + levels * np.where(levels > 0, high - idle, idle - low)
        A, B = self._transition[step, :, :size], self._transition[step, :, size:]
        coasting = (A @ beam.samples[:size] + self._dynamics.drift[step][:, None]).take(parents, axis=1)
        floor, roof = self._low[step + 1, :size], self._high[step + 1, :size]
        # Ease off an input that alone would push a state out of its box, so that candidates can ride a speed limit.
        for state in np.flatnonzero(np.count_nonzero(B, axis=1) == 1):
            source = int(np.abs(B[state]).argmax())
            ends = sorted((floor[state], roof[state]), reverse=bool(B[state, source] < 0))
            least, most = ((end - coasting[state]) / B[state, source] for end in ends)
            inputs[source] = np.minimum(np.maximum(inputs[source], least), most)
        inputs = np.minimum(np.maximum(inputs, low), high)
        states = coasting + B @ inputs
        allowed = ((states >= (floor - NOISE)[:, None]) & (states <= (roof + NOISE)[:, None])).all(axis=0)
        samples = np.vstack([states, inputs])
        if len(self._hard):
            hard = self._tables.hard
            values = hard.normals[self._hard, (step + 1) % hard.normals.shape[1]] @ samples
            allowed &= (values <= hard.limits[self._hard, step + 1, None] + NOISE).all(axis=0)
        kept = np.flatnonzero(allowed)
        parents = parents[kept]
        return _Beam(
            samples.take(kept, axis=1), beam.stages[parents], parents, beam.completed[parents], beam.rested[parents]
        )

    def _normals(self, step: int) -> np.ndarray:
        return self._tables.rows.normals[:, step % self._tables.rows.normals.shape[1]]

    def _read(self, beam: _Beam, before: _Beam | None, step: int, limits: np.ndarray) -> _Beam:
        """Advance each candidate's stage. One that has several successors is copied, and one with none is dropped."""
        if len(beam.stages) == 0:
            return beam
        holds = self._normals(step) @ beam.samples <= limits[:, step, None]
        swept = self._conditions.swept
        if swept and before is not None:
            held = self._normals(step - 1)[swept] @ before.samples <= limits[swept, step - 1, None]
            holds[swept] &= held.take(beam.parents, axis=1)
        truths = self._conditions.truths(holds, step)
        keys = self._hash[: len(truths)] @ truths + beam.stages * (len(truths) + 1.0)
        _, examples, kind = np.unique(keys.round(9), return_index=True, return_inverse=True)
        last = step == self._tables.steps - 1
        stages, letters = beam.stages[examples].tolist(), truths.T[examples]
        moves = [self._machine.moves(stage, letter, last) for stage, letter in zip(stages, letters, strict=True)]
        table = np.array(list(itertools.zip_longest(*moves, fillvalue=-1)), dtype=int).reshape(-1, len(moves))[:, kind]
        branch, chosen = np.nonzero(table >= 0)
        beam = beam.take(chosen)._replace(stages=table[branch, chosen])
        self._update_outlooks()
        complete, at_rest = self._outlooks[beam.stages, 1] > 0, self._outlooks[beam.stages, 2] > 0
        completed = np.where(complete, np.minimum(beam.completed, step), beam.completed)
        return beam._replace(completed=completed, rested=(beam.rested + 1) * at_rest)

    def _update_outlooks(self) -> None:
        """A row a stage: work, complete, at rest, and then for each condition 0 if it is wanted and inf if not."""
        fresh = self._machine.outlooks[len(self._outlooks) :]
        if fresh:
            rows = np.full((len(fresh), self._outlooks.shape[1]), np.inf)
            for row, outlook in zip(rows, fresh, strict=True):
                row[:3] = outlook[1:]
                row[[3 + condition for condition in outlook.wanted]] = 0.0
            self._outlooks = np.vstack([self._outlooks, rows])

    def _prune(self, beam: _Beam, step: int, limits: np.ndarray, width: int) -> _Beam:
        weights = self._hash[len(self._machine.conditions) :]
        fine = weights[: self._size] @ np.rint(beam.samples[: self._size] * (2 / self._grain[: self._size, None]))
        key = (fine + np.pi * beam.stages + np.e * beam.completed).round(9)
        beam = beam.take(np.unique(key, return_index=True)[1])
        if len(beam.stages) <= width:
            return beam
        ahead, then = beam.samples.copy(), step
        for then in range(step + 1, min(step + self._lookahead + 1, self._tables.steps)):
            ahead[: self._size] = self._transition[then - 1, :, : self._size] @ ahead[: self._size]
            ahead[: self._size] += self._dynamics.drift[then - 1][:, None]
        shortfalls = np.maximum(self._normals(then) @ ahead - limits[:, then, None], 0.0) / self._row_pace
        outlooks = self._outlooks[beam.stages].T
        nearest = (self._conditions.distances(shortfalls, then) + outlooks[3:]).min(axis=0, initial=np.inf)
        speed = (np.abs(ahead - beam.samples) / self._pace[:, None]).sum(axis=0)
        score = np.where(np.isfinite(nearest), nearest, speed) + _STEPS_A_GOAL * outlooks[0]
        score -= np.maximum(step + 1 - beam.completed, 0) * 2.0
        # Candidates that crowd one place or one stage are marked down, so that detours stay in the beam.
        cells = weights[self._watched] @ np.rint(ahead[self._watched] / self._pace[self._watched, None])
        for keys, penalty in (((cells + np.pi * beam.stages).round(9), 1.0), (beam.stages, _STEPS_A_FULL_BEAM / width)):
            order = np.argsort(score, kind="stable")
            score[order] += penalty * _rank_among_equals(keys[order])
        return beam.take(np.argsort(score, kind="stable")[:width])

    def _trace_back(self, beams: list[_Beam]) -> Guess:
        final = beams[-1]
        settled = final.rested > _SETTLING_STEPS
        candidate = int(np.lexsort((final.completed, ~settled))[0])
        completion_step = int(final.completed[candidate])
        samples = np.empty((len(beams), len(final.samples)))
        for step in range(len(beams) - 1, -1, -1):
            samples[step] = beams[step].samples[:, candidate]
            candidate = beams[step].parents[candidate]
        samples[self._now : -1, self._size :] = samples[self._now + 1 :, self._size :]
        return Guess(samples, completion_step)


def _motion(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each signal: the first change an input can make in it, its typical change a step, and their delay."""
    radius = (high - low) / 2
    movable = radius > NOISE
    lag = movable.argmax(axis=0)
    grain = np.where(movable.any(axis=0), radius[lag, np.arange(len(lag))], 1.0)
    growth = np.maximum(np.diff(high[:12], axis=0), -np.diff(low[:12], axis=0)).max(axis=0, initial=0.0)
    return np.minimum(grain, 2.0), np.maximum(growth, grain), lag


def _rank_among_equals(keys: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier ones have its key."""
    order = np.argsort(keys, kind="stable")
    positions, ordered = np.arange(len(keys)), keys[order]
    starts = np.maximum.accumulate(np.where(np.concatenate([[True], ordered[1:] != ordered[:-1]]), positions, 0))
    ranks = np.empty(len(keys))
    ranks[order] = positions - starts
    return ranks
