"""The paper's random patterns, and the tasks made from them."""

from collections.abc import Sequence

import numpy as np
from brian2 import Hz, Quantity, ms

from brianlearn import checks
from brianlearn.errors import InputError
from brianlearn.limits import check_limit
from brianlearn.seeds import generator
from brianlearn.spikes.pattern import Spikes
from brianlearn.tasks.targets import random_targets
from brianlearn.tasks.task import Task


def poisson_patterns(
    count: int,
    *,
    size: int = 100,
    rate: Quantity = 6 * Hz,
    duration: Quantity = 500 * ms,
    refractory: Quantity = 10 * ms,
    seed: int | None = None,
) -> list[Spikes]:
    """Poisson trains whose rate, s after a spike, is rate × (1 − exp(−s/refractory))."""
    count, size = checks.whole("count", count), checks.whole("size", size)
    per_ms = checks.quantity("rate", rate, "Hz", above=0) / 1000
    end = checks.quantity("duration", duration, "ms", above=0)
    recovery = checks.quantity("refractory", refractory, "ms", least=0)
    check_limit("trials", count, "count", "Ask for fewer patterns.")
    check_limit("spikes", count * size * max(1, per_ms * end), "The patterns", "Ask for fewer.")
    rng, patterns = generator(seed, "patterns"), []
    for _ in range(count):
        now, last = np.zeros(size), np.full(size, -np.inf)
        indices, times = [], []
        while (now < end).any():
            # Thinning: propose spikes at the full rate, and keep each as far as it has recovered.
            now = np.round(now + rng.exponential(1 / per_ms, size), 6)
            fired = np.flatnonzero((now < end) & (now - last >= rng.exponential(recovery, size)))
            last[fired] = now[fired]
            indices.append(fired)
            times.append(now[fired])
        patterns.append(Spikes(np.concatenate(indices), np.concatenate(times) * ms, size))
    return patterns


def jittered(
    patterns: Sequence[Spikes],
    jitter: Quantity,
    *,
    duration: Quantity = 500 * ms,
    resolution: Quantity = 1 * ms,
    seed: int | None = None,
) -> list[Spikes]:
    """Fixed noisy copies: each spike moves by a Gaussian, is rounded, and stays in the episode."""
    spread = checks.quantity("jitter", jitter, "ms", least=0)
    grid = checks.quantity("resolution", resolution, "ms", above=0)
    last = checks.quantity("duration", duration, "ms", least=grid) - grid
    rng, copies = generator(seed, "jitter"), []
    for pattern in patterns:
        checks.instance("patterns", pattern, Spikes)
        times = np.round(rng.normal(pattern.times_ms, spread) / grid) * grid
        copies.append(Spikes(pattern.indices, np.clip(times, 0, last) * ms, pattern.size))
    return copies


def random_task(
    patterns: int = 1,
    *,
    classes: int | None = None,
    input_size: int = 100,
    outputs: int = 1,
    spikes: int = 1,
    rate: Quantity = 6 * Hz,
    duration: Quantity = 500 * ms,
    jitter: Quantity = 0 * ms,
    seed: int | None = None,
) -> Task:
    """Poisson patterns dealt evenly into classes (one each by default), with random targets."""
    patterns = checks.whole("patterns", patterns)
    classes = patterns if classes is None else checks.whole("classes", classes)
    if classes > patterns:
        raise InputError(f"classes: must be at most the {patterns} patterns (got {classes})")
    targets = random_targets(classes, outputs=outputs, spikes=spikes, duration=duration, seed=seed)
    inputs = poisson_patterns(patterns, size=input_size, rate=rate, duration=duration, seed=seed)
    labels = [index % classes for index in range(patterns)]
    return Task(inputs, labels, targets, duration=duration, jitter=jitter)


def xor_task(*, seed: int | None = None) -> Task:
    """Two bits, each coded by 50 Poisson trains. Answer 1 is a spike at 167 ms; 0, at 334 ms."""
    trains = [pattern.trains() for pattern in poisson_patterns(4, size=50, seed=seed)]
    bits = [(0, 0), (0, 1), (1, 0), (1, 1)]
    return Task(
        [Spikes.from_trains(trains[left] + trains[2 + right]) for left, right in bits],
        [left ^ right for left, right in bits],
        {0: Spikes([0], [334] * ms, 1), 1: Spikes([0], [167] * ms, 1)},
    )
