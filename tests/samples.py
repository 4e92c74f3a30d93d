"""Small problems that several test files use."""

import tlmilp

CART = """\
horizon = 25
spec = "G !wall & F goal"
objective = "time"

[states]
x = { start = 2, bounds = [0, 10], next = "x + v + w" }
v = { start = 0, next = "v + a" }

[inputs]
a = [-0.5, 0.5]

[disturbances]
w = [-0.01, 0.02]

[propositions]
goal = "7 <= x <= 8"
wall = "x >= 9"
"""


def line(spec, horizon=6, wind=0.0, propositions=None, **options):
    """x moves by at most 1 a step, from 0."""
    system = tlmilp.System.from_text(
        {"x": "x + u + w"}, {"x": 0}, inputs={"u": (-1, 1)}, disturbances={"w": (-wind, wind)}
    )
    return tlmilp.Problem(system, spec, propositions, horizon=horizon, **({"objective": "time"} | options))


def plane(spec, propositions, horizon=8, speed=2.0, **options):
    """A point that moves by at most `speed` a step along each axis, from the origin."""
    bounds = {"ux": (-speed, speed), "uy": (-speed, speed)}
    system = tlmilp.System.from_text({"x": "x + ux", "y": "y + uy"}, {"x": 0, "y": 0}, inputs=bounds)
    return tlmilp.Problem(system, spec, propositions, horizon=horizon, **({"objective": "time"} | options))
