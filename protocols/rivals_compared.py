"""Every rule on the same patterns, targets and seeds: capacity, speed, precision and jitter.

Each rule's learning rates are its suggested ones times one of five factors, chosen on 20 patterns
and two seeds that are not among those reported.
"""

import math
from dataclasses import replace
from typing import Any

import pandas as pd
from brian2 import ms
from drawing import COLOURS
from harness import Lab, Protocol, Tables
from matplotlib.figure import Figure
from measures import episodes_to_reach, expecting_failure, outcome

import brianlearn as bl

#: The rule and its hidden neurons.
RIVALS = {
    "backprop": ("backprop", 10),
    "bio": ("bio", 10),
    "multilayer ReSuMe": ("resume", 10),
    "reward": ("reward", 10),
    "softmax": ("softmax", 10),
    "backprop, one layer": ("backprop", 0),
    "ReSuMe": ("resume", 0),
    "INST": ("inst", 0),
    "FILT": ("filt", 0),
}
FACTORS = [1 / 9, 1 / 3, 1, 3, 9]
COUNTS = [2, 4, 6, 10, 15, 20, 30, 40, 60, 80, 100, 130]


def trainer(
    seed: int,
    engine: str,
    rival: str,
    factor: float,
    patterns: int,
    showings: int,
    jitter_ms: float = 0,
) -> bl.Trainer:
    name, hidden = RIVALS[rival]
    task = bl.random_task(patterns, classes=min(patterns, 10), jitter=jitter_ms * ms, seed=seed)
    task = replace(task, distance_tau=50 * ms) if name == "reward" else task
    model, rule, _ = bl.suggest(task, name, hidden_size=hidden, seed=seed)
    rule = replace(
        rule, rates=[factor * rate for rate in rule.layer_rates(model, task)], order="random"
    )
    return bl.Trainer(model, task, showings * patterns, rule=rule, engine=engine, seed=seed)


def learn(seed: int, **settings: Any) -> dict[str, float]:
    with expecting_failure():
        return outcome(trainer(seed, **settings).run(progress=False).history)


def memory(seed: int, showings: int, **settings: Any) -> dict[str, float]:
    def learned(patterns: int) -> float:
        training = trainer(seed, patterns=patterns, showings=showings, **settings)
        return float(not math.isnan(episodes_to_reach(0.9, training, showings * patterns)))

    return {"capacity": bl.capacity(learned, COUNTS).patterns}


def compute(lab: Lab) -> Tables:
    showings = {"showings": 1 if lab.quick else 1000}
    trials = [
        {"rival": r, "factor": f, "patterns": 20} | showings
        for r in RIVALS
        for f in lab.grid(*FACTORS)
    ]
    tuning = lab.sweep(learn, trials, seeds=[100] if lab.quick else [100, 101])
    means = tuning.groupby(["rival", "factor"], sort=False)["performance"].mean()
    best = [{"rival": rival, "factor": float(means[rival].idxmax())} | showings for rival in RIVALS]
    tests = [each | {"patterns": 10, "jitter_ms": jitter} for each in best for jitter in (0, 10)]
    return {"tuning": tuning, "runs": lab.sweep(learn, tests), "capacity": lab.sweep(memory, best)}


def draw(tables: Tables) -> Figure:
    calm, noisy = (tables["runs"].query(f"jitter_ms == {jitter}") for jitter in (0, 10))
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    views: list[tuple[pd.DataFrame, str, str]] = [
        (tables["capacity"], "capacity", "Capacity (patterns)"),
        (calm, "performance", "Ten patterns (%)"),
        (calm, "convergence", "Episodes to converge"),
        (calm, "time_shift_ms", "Time shift (ms)"),
        (noisy, "performance", "With 10 ms jitter (%)"),
    ]
    for axes, (runs, column, label) in zip(figure.subplots(1, 5, sharey=True), views, strict=True):
        values = runs.groupby("rival", sort=False)[column]
        axes.barh(list(RIVALS), values.mean(), xerr=values.std(), color=COLOURS[5], capsize=2)
        axes.set(xlabel=label, xlim=(0, None), ylim=(len(RIVALS) - 0.4, -0.6))
    return figure


PROTOCOL = Protocol(__file__, compute, draw)
if __name__ == "__main__":
    PROTOCOL.main()
