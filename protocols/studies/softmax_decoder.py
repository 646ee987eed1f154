"""The softmax rule as a decoder, and the count baseline beside it."""

import time

import pandas as pd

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
