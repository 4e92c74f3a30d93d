"""How large a formula becomes once it is written out for every step."""

from tlmilp.logic import formula as f
from tlmilp.logic.walking import walk


def unrolled_size(formula: f.Formula, horizon: int) -> int:
    """Half-spaces and operators times steps. A bounded window under a temporal operator counts its width."""
    nodes = list(walk(formula))
    size = sum(node.offsets.shape[1] if isinstance(node, f.Region) else 1 for node in nodes) * (horizon + 1)
    for outer in nodes:
        if hasattr(outer, "window") or isinstance(outer, f.WeakUntil):
            size += _window_terms(outer, horizon)
    return size


def _window_terms(outer: f.Formula, horizon: int) -> int:
    """The terms in the nearest windows below `outer`, each repeated at every step that `outer` covers."""
    window = getattr(outer, "window", f.Window())
    repeats = int(min(window.high, horizon)) + 1
    terms, seen, stack = 0, set(), list(outer.children)
    while stack:
        node = stack.pop()
        if id(node) in seen or not node.is_temporal:
            continue
        seen.add(id(node))
        if hasattr(node, "window"):
            terms += repeats * int(node.window.high if node.window.high < horizon else 0)
        else:
            stack.extend(node.children)
    return terms
