"""Models from python-control and scipy.signal."""

from typing import Any

import numpy as np

from tlmilp.errors import InputError


def read_model(model: Any) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """A, B, and the names that the model gives its states and inputs."""
    if not getattr(model, "dt", None):
        raise InputError(
            "the model is not a discrete-time system. Discretise it first, "
            "with control.c2d(model, dt) or model.to_discrete(dt)."
        )
    realised = model if hasattr(model, "A") else _realised(model)
    A, B = (realised.A, realised.B) if realised is model else _with_outputs_first(realised)
    labels = {f"{kind}s": getattr(realised, f"{kind}_labels", None) for kind in ("state", "input")}
    return A, B, {kind: [n.replace("[", "").replace("]", "") for n in names] for kind, names in labels.items() if names}


def _realised(model: Any) -> Any:
    try:
        return model.to_ss()
    except (AttributeError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"the model has no state-space form ({error}). Give a proper transfer function, or matrices A and B."
        ) from None


def _with_outputs_first(model: Any) -> tuple[np.ndarray, np.ndarray]:
    from scipy.linalg import null_space

    rest = null_space(model.C).T
    if np.any(model.D) or len(model.C) + len(rest) != len(model.A):
        raise InputError(
            "the transfer function's outputs cannot be its states, because an input reaches them with no delay or one "
            "repeats the others. Convert it to state space, and write the spec over those states and the inputs."
        )
    basis = np.vstack([model.C, rest * np.abs(model.C).max()])
    return basis @ model.A @ np.linalg.inv(basis), basis @ model.B
