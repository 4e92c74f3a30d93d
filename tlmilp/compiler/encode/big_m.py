"""Each M is the most by which a reachable run can break the row."""

import numpy as np

from tlmilp.compiler.bounds.reach import unbounded
from tlmilp.compiler.tables import Tables
from tlmilp.errors import InputError

# Beyond this many row units, a solver's integrality tolerance switches a row off entirely.
_LARGEST = 1e10


def are_moderate(tables: Tables) -> bool:
    return bool((tables.most - tables.least <= _LARGEST * tables.row_units[:, None]).all())


def extreme(tables: Tables, row: np.ndarray, step: np.ndarray, sign: int = 1) -> np.ndarray:
    """The greatest (or, for sign -1, the least) left side of each row at its step."""
    values = (tables.most if sign > 0 else tables.least)[row, step]
    too_far = sign * (values - tables.rows.limits[row, step]) > _LARGEST * tables.row_units[row]
    if too_far.any():
        raise unbounded_signal(tables, int(row[too_far][0]), int(step[too_far][0]), sign)
    return values


def unbounded_signal(tables: Tables, row: int, step: int, sign: int) -> InputError:
    normal = sign * tables.rows.normals[row, step % tables.rows.normals.shape[1]]
    ends = np.where(normal > 0, tables.boxes.high[step], tables.boxes.low[step])
    signal = int(np.argmax(normal * (ends - tables.origin)))
    name, side = tables.problem._signals[signal], "upper" if normal[signal] > 0 else "lower"
    cause = f"has no {side} bound" if np.isinf(unbounded(ends))[signal] else f"can reach {ends[signal]:.3g}"
    loose = [other for other in tables.problem.system.inputs if np.isinf(tables.problem.system.bounds[other]).any()]
    driver = f", or to the input '{loose[0]}'" if loose and name not in tables.problem.system.inputs else ""
    return InputError(
        f"'{name}' {cause} at step {step}, and the spec needs it bounded. Give bounds to '{name}'{driver}."
    )
