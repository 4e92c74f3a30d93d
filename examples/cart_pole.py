"""Hold the pole up for 2,000 steps against the cart-pole's non-linear equations, with noisy measurements.

Usage: python cart_pole.py [PICTURE [STEPS]]
"""

import sys
from math import cos, sin
from pathlib import Path

from scipy.integrate import solve_ivp

import tlmilp

CART, POLE, HALF_LENGTH, GRAVITY = 1.0, 0.1, 0.5, 9.81
problem = tlmilp.load(Path(__file__).with_suffix(".toml"))


def rates(_, state, force):
    _, v, angle, spin = state
    push = (force + POLE * HALF_LENGTH * spin**2 * sin(angle)) / (CART + POLE)
    turn = (GRAVITY * sin(angle) - cos(angle) * push) / (HALF_LENGTH * (4 / 3 - POLE * cos(angle) ** 2 / (CART + POLE)))
    return v, push - POLE * HALF_LENGTH * turn * cos(angle) / (CART + POLE), spin, turn


def plant(state, inputs):
    return solve_ivp(rates, (0, problem.sample_time), list(state.values()), args=(inputs["force"],), rtol=1e-8).y[:, -1]


simulation = tlmilp.simulate(
    problem, plant=plant, closed_loop=True, steps=int(sys.argv[2]) if len(sys.argv) > 2 else 2000
)
print(simulation)
if len(sys.argv) > 1:
    tlmilp.plot(simulation).savefig(sys.argv[1], dpi=110)
