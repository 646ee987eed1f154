"""Small networks and tasks that many tests share."""

import numpy as np
from brian2 import Hz, ms

import brianlearn as bl

STEPS = 80


def awkward_task(outputs=2, seed=0, jitter=0, size=24):
    """Three patterns, each with a unit that fires twice in a step and spikes at the very end."""
    patterns = []
    for base in bl.poisson_patterns(3, size=size, rate=24 * Hz, duration=STEPS * ms, seed=seed):
        indices = [*base.indices, 0, 0, *range(size)]
        times = [*base.times_ms, 20.1, 20.6, *[STEPS - 1] * size]
        patterns.append(bl.Spikes(indices, times * ms, size))
    targets = bl.random_targets(
        3, outputs=outputs, spikes=2, duration=STEPS * ms, earliest=10 * ms, seed=seed
    )
    return bl.Task(patterns, [0, 1, 2], targets, duration=STEPS * ms, jitter=jitter * ms)


def small_network(hidden=5, outputs=2, seed=0, size=24, **options):
    options.setdefault("max_delay", 15 * ms)
    return bl.network(size, hidden, outputs, seed=seed, **options)


def noise_for(model, episodes, seed=0):
    return np.random.default_rng(seed).random((episodes, STEPS, sum(model.sizes[1:])))


def train(model, task, episodes, **settings):
    return bl.train(
        model, task, episodes, **{"engine": "numba", "seed": 0, "progress": False} | settings
    )


def watched(model, task, episodes, **settings):
    """The result, and every episode."""
    seen = []
    return train(model, task, episodes, callback=seen.append, **settings), seen


def assert_same(first, second, untrained=None):
    """Two results agree episode by episode and, to rounding, in their weights."""
    for name in ("pattern", "output_spikes", "hidden_spikes", "distance", "correct"):
        np.testing.assert_array_equal(getattr(first.history, name), getattr(second.history, name))
    if untrained:  # so that agreement is not merely agreement on silence
        assert (first.history.output_spikes + first.history.hidden_spikes)[-3:].sum() > 0
    for index, (one, other) in enumerate(zip(first.model.layers, second.model.layers, strict=True)):
        np.testing.assert_allclose(one.weights, other.weights, rtol=1e-9, atol=1e-9)
        if untrained:
            assert np.abs(one.weights - untrained.layers[index].weights).max() > 1e-4
