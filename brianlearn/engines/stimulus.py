"""A task's patterns on the grid of steps, and their jitter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brianlearn.arrays import Floats, Ints, step_of
from brianlearn.compiled.jit import entry
from brianlearn.compiled.random import JITTER_STREAM, pick, stream, uniform
from brianlearn.compiled.state import Events, Trains
from brianlearn.spikes.pattern import Spikes


class Stimuli(NamedTuple):
    """All that is needed to present a pattern."""

    patterns: Trains
    jitter: Floats  # the cumulative chance of each shift in steps; no shift is in the middle
    steps: int
    shown: Events  # the pattern now on show


def stimuli(patterns: Sequence[Spikes], jitter_ms: float, dt: float, steps: int) -> Stimuli:
    """Lay out the patterns for episodes of `steps` steps."""
    trains = join([(step_of(p.times_ms, dt), p.indices) for p in patterns], steps)
    spread = jitter_ms / dt
    reach = math.ceil(8.3 * spread)  # a Gaussian's tail beyond this is below 2⁻⁵³
    edges = [(shift + 0.5) / (spread * math.sqrt(2)) for shift in range(-reach, reach)]
    jitter = np.array([math.erfc(-edge) / 2 for edge in edges] + [1.0])
    return Stimuli(trains, jitter, steps, events(max(map(len, patterns))))


def join(trains: Sequence[tuple[Ints, Ints]], steps: int) -> Trains:
    """Put (steps, neurons) pairs end to end."""
    empty = np.zeros(0, np.int64)
    return Trains(
        np.cumsum([0] + [len(times) for times, _ in trains]),
        np.minimum(np.concatenate([empty] + [times for times, _ in trains]), steps - 1),
        np.concatenate([empty] + [neurons for _, neurons in trains]),
    )


def events(room: int) -> Events:
    """An empty list with room for this many spikes."""
    return Events(np.zeros(room, np.int64), np.zeros(room, np.int64), np.zeros(1, np.int64))


@entry
def present(stimuli: Stimuli, pattern: int, key: int, episode: int) -> None:
    """Put a pattern on show, with this episode's jitter."""
    patterns, shown, reach = stimuli.patterns, stimuli.shown, len(stimuli.jitter) // 2
    first = patterns.starts[pattern]
    key = stream(key, episode, JITTER_STREAM)
    shown.count[0] = patterns.starts[pattern + 1] - first
    for k in range(shown.count[0]):
        step = patterns.steps[first + k]
        if reach:
            step += pick(stimuli.jitter, uniform(key, k)) - reach
        shown.steps[k] = min(max(step, 0), stimuli.steps - 1)
        shown.neurons[k] = patterns.neurons[first + k]
