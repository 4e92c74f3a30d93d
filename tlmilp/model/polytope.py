"""Sets over named signals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tlmilp.errors import InputError
from tlmilp.logic.formula import Formula, Region
from tlmilp.logic.names import check_distinct
from tlmilp.model.arrays import Schedule, Varying, each_step, interval


class Polytope:
    """The set `A @ variables <= b`.

    For a moving set, `A` or `b` is a stack with the step as its first axis, or a function of the step.
    """

    def __init__(self, variables: Sequence[str], A: Varying, b: Varying) -> None:
        self.variables = (variables,) if isinstance(variables, str) else tuple(variables)
        check_distinct({"polytope variable": self.variables})
        self._normals = Schedule(A, "the polytope's A", 2)
        self._offsets = Schedule(b, "the polytope's b", 1, allow_infinite=True)
        self._normals.expect(
            (self._offsets.shape[0], len(self.variables)), "a row per entry of b, a column per variable"
        )

    @classmethod
    def box(
        cls, bounds: Mapping[str, Sequence[float | None]] | None = None, **named: Sequence[float | None]
    ) -> "Polytope":
        """`Polytope.box(x=(7, 8), y=(0, None))`"""
        bounds = {**(bounds or {}), **named}
        low, high = np.array([interval(pair, name) for name, pair in bounds.items()]).reshape(-1, 2).T
        normals, offsets = np.vstack([np.eye(len(bounds)), -np.eye(len(bounds))]), np.concatenate([high, -low])
        return cls(list(bounds), normals[np.isfinite(offsets)], offsets[np.isfinite(offsets)])

    def at(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """`A` and `b` at one step."""
        return self._normals.at(step), self._offsets.at(step)

    def __repr__(self) -> str:
        return f"<Polytope of {self._offsets.shape[0]} faces over {', '.join(self.variables)}>"


MovingSet = Polytope | Callable[[int], Polytope]


@dataclass(frozen=True)
class Approximation:
    """A set that is no polytope. A plan that must be in it is kept in `inner`; one that must not, out of `outer`."""

    inner: str | Formula | MovingSet
    outer: str | Formula | MovingSet


def moves(source: object) -> bool:
    """Whether a proposition or a constraint is a set that may change with the step."""
    if isinstance(source, Approximation):
        return moves(source.inner) or moves(source.outer)
    return source._normals.varies or source._offsets.varies if isinstance(source, Polytope) else callable(source)


def to_region(source: MovingSet, steps: int, first: int = 0) -> Region:
    """The set's arrays for so many steps from `first` on."""
    if isinstance(source, Polytope):
        return Region(source.variables, source._normals.over(steps, first), source._offsets.over(steps, first))
    polytopes = [source(step) for step in range(first, first + steps)]
    for step, polytope in enumerate(polytopes, first):
        if not isinstance(polytope, Polytope):
            raise InputError(f"the function gave {polytope!r} for step {step}. Return a tlmilp.Polytope.")
    variables = tuple(dict.fromkeys(name for polytope in polytopes for name in polytope.variables))
    faces = [polytope.at(step) for step, polytope in enumerate(polytopes, first)]
    most = max(len(offsets) for _, offsets in faces)
    # A step with fewer faces is padded with ones that always hold.
    normals, offsets = np.zeros((steps, most, len(variables))), np.full((steps, most), np.inf)
    for step, (polytope, (A, b)) in enumerate(zip(polytopes, faces, strict=True)):
        normals[step][: len(b), [variables.index(name) for name in polytope.variables]] = A
        offsets[step, : len(b)] = b
    return Region(variables, normals[:1] if (normals == normals[0]).all() else normals, offsets)


def extended(region: Region, steps: int) -> Region:
    """The region given for `steps - 1` steps, with its last step repeated."""
    normals, offsets = (
        stack if len(stack) == 1 else each_step(np.concatenate([stack, stack[-1:]]), steps)
        for stack in (region.normals, region.offsets)
    )
    return Region(region.variables, normals, offsets)
