"""Temporal operators on arrays whose last axis is time, in time linear in its length.

Values live in the (max, min) lattice, with -inf for "false". The dual operators follow by negation.
"""

import numpy as np


def shifted(values: np.ndarray, steps: int, fill: float) -> np.ndarray:
    """result[k] = values[k + steps], and `fill` past the end."""
    if steps == 0:
        return values
    result = np.full_like(values, fill)
    if steps < values.shape[-1]:
        result[..., :-steps] = values[..., steps:]
    return result


def _suffix_max(values: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def eventually(values: np.ndarray, low: int, high: float) -> np.ndarray:
    """result[k] = max(values[k + low .. k + high]), by van Herk's block prefixes and suffixes."""
    *leading, length = values.shape
    if high >= length - 1:
        return shifted(_suffix_max(values), low, -np.inf)
    width = int(high) - low + 1
    padded = np.full((*leading, (length // width + 2) * width), -np.inf)
    padded[..., :length] = values
    blocks = padded.reshape(*leading, -1, width)
    prefixes = np.maximum.accumulate(blocks, axis=-1).reshape(padded.shape)
    suffixes = _suffix_max(blocks).reshape(padded.shape)
    return shifted(np.maximum(suffixes[..., :length], prefixes[..., width - 1 : width - 1 + length]), low, -np.inf)


def always(values: np.ndarray, low: int, high: float) -> np.ndarray:
    return -eventually(-values, low, high)


def _unbounded_until(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve u[k] = max(right[k], min(left[k], u[k + 1])). Two steps compose into one, halving the problem."""
    length = left.shape[-1]
    if length == 1:
        return right
    if length % 2:
        filler = np.full((*left.shape[:-1], 1), -np.inf)
        left, right = np.concatenate([left, filler], axis=-1), np.concatenate([right, filler], axis=-1)
    even = _unbounded_until(
        np.minimum(left[..., ::2], left[..., 1::2]),
        np.maximum(right[..., ::2], np.minimum(left[..., ::2], right[..., 1::2])),
    )
    result = np.empty_like(right)
    result[..., ::2] = even
    result[..., 1::2] = np.maximum(right[..., 1::2], np.minimum(left[..., 1::2], shifted(even, 1, -np.inf)))
    return result[..., :length]


def until(left: np.ndarray, right: np.ndarray, low: int, high: float) -> np.ndarray:
    """f U[l,h] g is G[0,l-1] f together with, l steps later, both f U g and F[0,h-l] g."""
    core = _unbounded_until(left, right)
    if high < left.shape[-1] - 1:
        core = np.minimum(core, eventually(right, 0, high - low))
    if low == 0:
        return core
    return np.minimum(shifted(core, low, -np.inf), always(left, 0, low - 1))


def release(left: np.ndarray, right: np.ndarray, low: int, high: float) -> np.ndarray:
    return -until(-left, -right, low, high)
