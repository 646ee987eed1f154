"""What the two decoding protocols share."""

import time

import pandas as pd
from drawing import COLOURS
from matplotlib.figure import Figure

import brianlearn as bl

COLUMNS = ["task", "decoder", "seed", "accuracy", "seconds"]


def decode(
    training: bl.Task, test: bl.Task, engine: str, quick: bool, seed: int
) -> dict[str, float]:
    """The softmax rule with its defaults, as `brianlearn train --rule softmax --test` runs it."""
    model, rule, episodes = bl.suggest(training, "softmax", seed=seed)
    trainer = bl.Trainer(
        model, training, 16 if quick else episodes, rule=rule, engine=engine, seed=seed
    )
    trainer.run(0, progress=False)  # compiles
    started = time.process_time()
    model = trainer.run(progress=False).model
    seconds = time.process_time() - started
    accuracy = bl.evaluate(model, test, passes=10, engine=engine, seed=seed).accuracy or 0
    return {
        "accuracy": 100 * accuracy,
        "seconds": seconds,
        "baseline": 100 * bl.count_baseline(training, test),
    }


def with_baseline(runs: pd.DataFrame) -> pd.DataFrame:
    """Our runs, and the count baseline of each as rows of its own."""
    counts = runs.assign(
        decoder="Logistic regression on counts", accuracy=runs["baseline"], seconds=None
    )
    return pd.concat([runs.assign(decoder="brianlearn"), counts.dropna(subset="accuracy")])


def dots(runs: pd.DataFrame, x: str, xlabel: str, rows: list[str]) -> Figure:
    """Each run as a dot and their mean with its standard deviation, in a row for each group."""
    groups = runs.groupby(rows, sort=False)[x]
    figure = Figure(figsize=(6.8, 0.9 + 0.3 * len(groups)), layout="constrained")
    axes = figure.subplots()
    for row, (_, values) in enumerate(groups):
        axes.plot(values, [row - 0.2] * len(values), ".", color="grey", ms=3)
        axes.errorbar(
            values.mean(), row + 0.1, xerr=values.std(), fmt="o", color=COLOURS[0], capsize=2
        )
    axes.set_yticks(range(len(groups)), [": ".join(map(str, name)) for name, _ in groups])
    axes.set(xlabel=xlabel, ylim=(len(groups) - 0.4, -0.6))
    return figure
