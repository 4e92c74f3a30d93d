"""Once it is known that no plan completes before some step, the goal that is met last cannot be met before it.

That cuts off no plan: one that met this goal sooner would complete sooner, which has been refuted.
"""

from tlmilp.logic.normal_form import NormalForm, Op


def last_goal(form: NormalForm, horizon: int) -> int | None:
    """The F or U whose own step is always the completion step, if there is one."""

    def open_parts(index: int) -> list[int]:
        """The conjuncts that can count a later step than the one they are judged at."""
        parts = [part for part in form.conjuncts(index) if form.temporal[part]]
        return [part for part in parts if form.nodes[part].op is not Op.RELEASE or form.nodes[part].high < horizon]

    goal, parts = None, open_parts(form.root)
    while parts:
        node = form.nodes[parts[0]]
        if len(parts) > 1 or node.op is not Op.UNTIL or open_parts(node.operands[0]):
            return None
        goal, parts = parts[0], open_parts(node.operands[1])
    return goal
