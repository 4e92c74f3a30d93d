"""A week of the heat pump, replanned each hour on forecasts that change. The weather and the prices are made up.

Usage: python heat_pump_week.py [PICTURE [HOURS]]
"""

import sys
from pathlib import Path

import numpy as np

import tlmilp

HOURS = int(sys.argv[2]) if len(sys.argv) > 2 else 7 * 24
problem = tlmilp.load(Path(__file__).with_name("heat_pump.toml"), spec="G comfortable & no_short_runs")
random, hours = np.random.default_rng(1), np.arange(HOURS + 24)
outside = 4 - 4 * np.cos((hours - 3) * np.pi / 12) - 7 * np.exp(-(((hours - 90) / 20) ** 2))  # with a cold spell
price = (
    np.resize(problem.system.series["price"], len(hours)) * random.uniform(0.7, 1.4, len(hours) // 24 + 1)[hours // 24]
)

controller = tlmilp.Controller(problem, receding=True, gap=0.02, time_limit=2)
state, log, forecasts = {"T": 20.5, "stored": 4.0}, [], []
for hour in range(HOURS):
    error = np.append(0, random.normal(0, 0.35, 23).cumsum())  # it grows with the lead
    forecasts.append(outside[hour : hour + 24] + error)
    decision = controller.step(state, series={"outside": forecasts[-1], "price": price[hour : hour + 24]})
    on, charge = decision.inputs["on"], decision.inputs["charge"]
    log.append((state["T"], state["stored"], on, price[hour] * (0.4 + 2.5 * on + charge), decision.guaranteed))
    settles_at = outside[hour] + (1.3 * on + random.uniform(-0.02, 0.02)) / 0.04
    state = {"T": settles_at + (state["T"] - settles_at) * np.exp(-0.04), "stored": state["stored"] + charge}

T, stored, on, paid, guaranteed = np.transpose(log)
verdict = tlmilp.check("G 19 <= T <= 23 & G (rise(on) -> G[0,2] on)", {"T": T, "on": on})
print(f"{HOURS} hours, {guaranteed.sum():.0f} of them guaranteed; paid {paid.sum():.2f}")
print(f"satisfied: {verdict.satisfied}; broken: {decision.broken}")

if len(sys.argv) > 1:
    from tlmilp.plugin import new_figure

    figure, days = new_figure(10, 7), hours / 24
    panels = figure.subplots(5, sharex=True)
    for hour in range(0, HOURS, 6):
        panels[0].plot(days[hour : hour + 24], forecasts[hour], color="0.7", linewidth=0.7)
    panels[2].axhspan(19, 23, color="#2e9e5b", alpha=0.15, linewidth=0)
    lines = {"outside, and\nits forecasts": outside, "price": price, "T": T, "on": on, "stored": stored}
    for panel, (name, values) in zip(panels, lines.items(), strict=True):
        panel.plot(days[:HOURS], values[:HOURS], drawstyle="steps-post" if name in ("price", "on") else "default")
        panel.set(ylabel=name, xlim=(0, HOURS / 24))
    panels[-1].set_xlabel("day")
    figure.savefig(sys.argv[1], dpi=110)
