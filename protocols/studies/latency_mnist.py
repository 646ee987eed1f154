"""Read handwritten digits in which each inked pixel fires once, and a darker one earlier.

The settings were chosen with the last sixth of the training set held out.
"""

import time
from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies import mnist_files

HIDDEN, EPOCHS = 800, 20
SPAN, DURATION = 10, 20  # ms, for the inputs' spikes and for the answer
FAINTEST = 0.1  # of the pixels that fire


def task(digits: mnist_files.Digits) -> bl.Task:
    patterns = []
    for image in digits.images:
        inked = np.flatnonzero(image >= FAINTEST)
        patterns.append(bl.Spikes(inked, np.floor(SPAN * (1.0 - image[inked])) * ms, len(image)))
    return bl.Task(patterns, digits.labels, duration=DURATION * ms)


def network(seed: int, hidden: int = HIDDEN) -> bl.Model:
    rng, leaky = np.random.default_rng(seed), bl.lif(refractory=0 * ms)
    inward = bl.Connection("hidden", None, rng.normal(0, 1, (hidden, 784)))
    onward = bl.Connection("output", "hidden", rng.normal(0, 0.2, (10, hidden)))
    output = bl.Group("output", 10, bl.lif(threshold=None), [onward])
    return bl.Model([bl.Group("hidden", hidden, leaky, [inward]), output])


def rule(**changes: Any) -> bl.Rule:
    settings = {
        "credit": bl.Surrogate(),
        "scaling": None,
        "rates": [0.05, 0.01],
        "batch_size": 128,
        "order": "random",
        "dropout": 0.1,
        "augment": bl.Augment(shift=1),  # by a pixel to either side
    }
    return bl.rule("softmax", **settings | changes)


def compute(lab: Lab) -> Tables:
    """One run after another, each on all cores."""
    if len(lab.files) != 1:
        raise bl.InputError(f"Name one file: {mnist_files.HELP}.")
    started, kept = time.perf_counter(), slice(100 if lab.quick else None)
    training, test = (
        task(mnist_files.Digits(each.images[kept], each.labels[kept]))
        for each in mnist_files.read(lab.files[0])
    )
    print(f"Read and coded in {time.perf_counter() - started:.0f} s")
    lab.jobs = lab.jobs or 1
    point = {
        "training": training,
        "test": test,
        "episodes": lab.episodes(EPOCHS * len(training.labels)),
    }
    runs = lab.sweep(run, [point], progress=False)  # each training has its own bar
    for row in runs.itertuples():
        print(
            f"{row.accuracy:.2f}% of the test set, after {row.episodes:,} episodes in "
            f"{row.seconds:.0f} s"
        )
    epochs = [
        pd.DataFrame({"seed": row.seed, "epoch": row.epochs, "accuracy": row.training_accuracy})
        for row in runs.itertuples()
    ]
    return {
        "runs": runs[["seed", "accuracy", "seconds", "hidden_spikes"]],
        "epochs": pd.concat(epochs),
    }


def run(seed: int, engine: str, training: bl.Task, test: bl.Task, episodes: int) -> dict[str, Any]:
    precision = "single" if engine in ("native", "numba") else "double"
    started = time.perf_counter()
    result = bl.train(
        network(seed),
        training,
        episodes,
        rule=rule(),
        engine=engine,
        seed=seed,
        precision=precision,
    )
    seconds, epochs = time.perf_counter() - started, result.history.epochs()
    return {
        "accuracy": 100 * (bl.evaluate(result.model, test, engine=engine).accuracy or 0),
        "seconds": seconds,
        "hidden_spikes": result.history.hidden_spikes[-1000:].mean(),
        "epochs": epochs["epoch"].to_numpy(),
        "training_accuracy": 100 * epochs["accuracy"].to_numpy(),
    }


def draw(tables: Tables) -> Figure:
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    axes, epochs = figure.subplots(), tables["epochs"].groupby("epoch")["accuracy"].mean()
    axes.plot(epochs.index, epochs, label="Training, with dropout and shifts")
    scores = tables["runs"]["accuracy"]
    axes.plot([epochs.index[-1]] * len(scores), scores, "o", label="Test")
    axes.set(xlabel="Epoch", ylabel="Accuracy (%)")
    axes.locator_params("x", integer=True)
    axes.legend(loc="lower right")
    return figure


PROTOCOL = Protocol(__file__, compute, draw, runs=1, takes_files=mnist_files.HELP)
