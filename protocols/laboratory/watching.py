"""Train networks side by side, and keep what the figures show of single episodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import brianlearn as bl
from laboratory.measures import curves, expecting_failure, outcome, spike_rows


def train_and_watch(
    models: Sequence[bl.Model],
    tasks: Sequence[bl.Task],
    seeds: Sequence[int],
    episodes: int,
    engine: str,
    rule: str | bl.Rule = "backprop",
) -> list[dict[str, Any]]:
    """Each run's outcome, curves and final weights; and for seed 0, every spike and weight."""
    spikes: list[list[float]] = []
    weights: list[Any] = []

    def watch(episode: bl.Episode) -> None:
        spikes.extend(spike_rows(episode))
        weights.append([layer.weights for layer in episode.layers])

    settings: dict[str, Any] = {"rule": rule, "progress": False}
    # The standalone engine takes no callbacks, so there the kernel repeats the example run.
    live = engine != "standalone"
    callbacks = [watch if seed == 0 and live else None for seed in seeds]
    with expecting_failure():
        results = bl.train_many(
            models, tasks, episodes, engine=engine, seeds=seeds, callbacks=callbacks, **settings
        )
        if seeds[0] == 0 and not live:
            bl.train(
                models[0], tasks[0], episodes, engine="native", seed=0, callback=watch, **settings
            )
    rows = []
    for seed, result in zip(seeds, results, strict=True):
        history, layers = result.history, result.model.layers
        row = outcome(history) | curves(history)
        row |= {"hidden_spikes": history.hidden_spikes, "output_spikes": history.output_spikes}
        row |= {"distances": history.distance}
        row |= {f"weights_{index}": layer.weights for index, layer in enumerate(layers)}
        if seed == 0:
            row["spikes"] = np.reshape(spikes, (-1, 5))
            row |= {
                f"history_{k}": np.array(kept) for k, kept in enumerate(zip(*weights, strict=True))
            }
        rows.append(row)
    return rows
