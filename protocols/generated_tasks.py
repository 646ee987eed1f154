"""Generated classification tasks."""

from typing import Any

import numpy as np
from brian2 import ms

import brianlearn as bl


def yin_yang(count: int, seed: int) -> tuple[Any, Any]:
    """Points of the Yin-Yang task (Kriener, Göltz & Petrovici 2022), and their three classes.

    A disc of radius 0.5 is split by two half circles of radius 0.25, which each hold a dot of
    radius 0.1. The classes, yin, yang and dots, are equally common. Features are x, y, 1−x, 1−y.
    """
    points = np.random.default_rng(seed).random((40 * count, 2))
    points = points[np.hypot(*(points - 0.5).T) <= 0.5]
    left, right = (np.hypot(*(points - [x, 0.5]).T) for x in (0.25, 0.75))
    upper = np.where(left <= 0.25, 1, np.where(right <= 0.25, 0, points[:, 1] > 0.5))
    classes = np.where(np.minimum(left, right) < 0.1, 2, upper)
    labels = np.arange(count) % 3
    chosen = np.zeros((count, 2))
    for label in range(3):
        chosen[labels == label] = points[classes == label][: np.sum(labels == label)]
    return np.hstack([chosen, 1 - chosen]), labels


def timing_task(seed: int, per_class: int = 120) -> bl.Task:
    """Five classes, in all of which each of 50 units fires exactly twice in 200 ms.

    A class is a set of spike times, and a pattern is a copy of it with 8 ms of jitter.
    """
    rng, units = np.random.default_rng(seed), np.arange(100) % 50
    templates = [bl.Spikes(units, rng.uniform(20, 180, 100) * ms, 50) for _ in range(5)]
    copies = bl.jittered(templates * per_class, 8 * ms, duration=200 * ms, seed=seed)
    return bl.Task(copies, list(range(5)) * per_class, duration=200 * ms)
