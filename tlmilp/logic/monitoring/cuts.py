"""What a judgement owes to the end of the trace."""

import math
from collections.abc import Callable

from tlmilp.logic import formula as f
from tlmilp.logic.monitoring.monitor import Judgement, Monitor
from tlmilp.logic.walking import own_words, walk_signed

_MOST_TRIED, _MOST_NAMED = 50, 5


def cut_short(
    monitor: Monitor,
    formula: f.Formula,
    differs: Callable[[Judgement], bool],
    hold: bool = False,
    with_next: bool = False,
) -> list[str]:
    """The bounded windows, and perhaps the nexts, that make the judgement differ if they fail where they are cut short.

    With `hold`, those that do so if they hold there.
    """

    def is_suspect(node: f.Formula, positive: bool) -> bool:
        if isinstance(node, f.WeakNext if positive != hold else f.Next):
            return with_next and not isinstance(node.children[0], f.Truth)  # that only asks where the trace ends
        kinds = (f.Always | f.Release) if positive != hold else (f.Eventually | f.Until)
        return isinstance(node, kinds) and node.window.high < math.inf

    def relies_on(nodes: list[tuple[f.Formula, bool]]) -> bool:
        return differs(monitor.with_ends(nodes, hold).judge(formula))

    suspects = [one for one in walk_signed(formula, stop_at=lambda node: not node.is_temporal) if is_suspect(*one)]
    if not suspects or not relies_on(suspects):
        return []
    culprits = [one for one in suspects[:_MOST_TRIED] if len(suspects) == 1 or relies_on([one])] or suspects
    return list(dict.fromkeys(own_words(node) for node, _ in culprits))[:_MOST_NAMED]
