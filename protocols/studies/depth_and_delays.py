"""What the paper leaves for future work: more hidden layers, and delays that learn."""

import pandas as pd
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from laboratory.measures import expecting_failure, outcome
from matplotlib.figure import Figure

import brianlearn as bl

#: Each deep network, and one layer with as many neurons.
HIDDEN = ["24,12", "36", "24,12,12", "48"]
DELAY_RULES = {
    "fixed delays": bl.rule(),
    "learned delays": bl.rule(delay_rates=[0.003, 0]),
    "fixed delays, cosine schedule": bl.rule(schedule=bl.cosine),
    "learned delays, cosine schedule": bl.rule(delay_rates=[0.005, 0], schedule=bl.cosine),
}


def deep(seed: int, engine: str, episodes: int, setting: str) -> dict[str, float]:
    """Ten patterns, with Adam because the layers' gradients differ so much in size."""
    task, adam = bl.random_task(10, seed=seed), bl.rule(optimiser=bl.Adam(), schedule=bl.cosine)
    model, rule, _ = bl.suggest(
        task, adam, hidden_size=[int(n) for n in setting.split(",")], seed=seed
    )
    with expecting_failure():
        return outcome(
            bl.train(
                model, task, episodes, rule=rule, engine=engine, seed=seed, progress=False
            ).history
        )


def delays(seed: int, engine: str, episodes: int, setting: str) -> dict[str, float]:
    """200 patterns in ten classes on 10 hidden neurons, as in the paper's figure 8."""
    task, rule = bl.random_task(200, classes=10, seed=seed), DELAY_RULES[setting]
    model = bl.network(seed=seed)
    with expecting_failure():
        result = bl.train(
            model, task, episodes, rule=rule, engine=engine, seed=seed, progress=False
        )
    return outcome(result.history)


def compute(lab: Lab) -> Tables:
    depth = [{"episodes": lab.episodes(30_000), "setting": sizes} for sizes in HIDDEN]
    timing = [{"episodes": lab.episodes(200_000), "setting": name} for name in DELAY_RULES]
    runs = [
        lab.sweep(deep, depth).assign(task="Hidden layers"),
        lab.sweep(delays, timing).assign(task="200 patterns"),
    ]
    return {"runs": pd.concat(runs)}


def draw(tables: Tables) -> Figure:
    return dots(tables["runs"], "performance", "Performance (%)", ["task", "setting"])


PROTOCOL = Protocol(__file__, compute, draw)
