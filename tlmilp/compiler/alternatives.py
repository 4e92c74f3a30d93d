"""One MILP whose solutions are those of any of several, by Balas's disjunctive form.

Each alternative keeps its own columns, and has a binary z. Its rows and bounds are multiplied through by z, so with z
at 0 its run is 0. One z is set, and the run is the sum of all the runs.
"""

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack

from tlmilp.compiler.milp import Description, Indicator, Milp


def any_of(alternatives: dict[str, Milp]) -> Milp:
    """Their states and inputs must have finite bounds. Each name is that of its binary."""
    parts = list(alternatives.values())
    starts = np.cumsum([0, *(len(part.cost) + 1 for part in parts)])
    blocks, lower, upper = zip(*map(_switched, parts), strict=True)
    own = [np.concatenate([part.states.ravel(), part.inputs.ravel()]) for part in parts]
    size, width = len(own[0]), int(starts[-1])
    columns = np.concatenate([one + start for one, start in zip(own, starts, strict=False)])
    sums = csr_array((-np.ones(len(columns)), (np.tile(np.arange(size), len(parts)), columns)), shape=(size, width))
    choice = csr_array((np.ones(len(parts)), (np.zeros(len(parts), dtype=int), starts[1:] - 1)), shape=(1, width))
    height = sum(block.shape[0] for block in blocks)
    run_columns = vstack([csr_array((height + 1, size)), eye_array(size)])
    matrix = csr_array(hstack([vstack([block_diag(blocks), choice, sums]), run_columns]))

    def joined(pieces: list[np.ndarray], of_switch: float, of_run: float) -> np.ndarray:
        return np.concatenate([*(np.append(piece, of_switch) for piece in pieces), np.full(size, of_run)])

    def describe() -> Description:
        names = [n for name, part in alternatives.items() for n in (*(f"{name}_{one}" for one in part.names), name)]
        indicators = [
            Indicator(int(one.column + start), one.step, one.subformula)
            for part, start in zip(parts, starts, strict=False)
            for one in part.indicators
        ]
        run_names = [parts[0].names[column] for column in own[0]]
        return Description(names + run_names, [f"loop_r{row}" for row in range(matrix.shape[0])], indicators)

    states, inputs = np.split(width + np.arange(size), [parts[0].states.size])
    squares = [np.zeros(len(part.cost)) if part.squares is None else part.squares for part in parts]
    return Milp(
        joined([part.cost for part in parts], 0.0, 0.0), any(part.maximize for part in parts), matrix,
        np.concatenate([*lower, [1.0], np.zeros(size)]), np.concatenate([*upper, [1.0], np.zeros(size)]),
        joined([np.minimum(part.lower, 0.0) for part in parts], 0.0, -np.inf),
        joined([np.maximum(part.upper, 0.0) for part in parts], 1.0, np.inf),
        joined([part.integer for part in parts], 1.0, 0.0) > 0,
        states.reshape(parts[0].states.shape), inputs.reshape(parts[0].inputs.shape), describe,
        None if parts[0].squares is None else joined(squares, 0.0, 0.0),
    )  # fmt: skip


def _switched(part: Milp) -> tuple[csr_array, np.ndarray, np.ndarray]:
    """Its rows and bounds over its columns and then z, with the two ends of each row."""
    every = csr_array(vstack([part.matrix, eye_array(len(part.cost))]))
    low, high = np.concatenate([part.row_lower, part.lower]), np.concatenate([part.row_upper, part.upper])
    is_implied = np.arange(len(low)) >= len(part.row_lower)  # a column's own bound of 0 needs no row
    has_low = np.isfinite(low) & ~(is_implied & (low == 0)) & (low < high)
    has_high = np.isfinite(high) & ~(is_implied & (high == 0) & (low < high))
    rows, ends = (
        np.concatenate([np.flatnonzero(has_low), np.flatnonzero(has_high)]),
        np.append(low[has_low], high[has_high]),
    )
    lower = np.append(np.zeros(has_low.sum()), np.where(low == high, 0.0, -np.inf)[has_high])
    upper = np.append(np.full(has_low.sum(), np.inf), np.zeros(has_high.sum()))
    return csr_array(hstack([every[rows], csr_array(-ends[:, None])])), lower, upper
