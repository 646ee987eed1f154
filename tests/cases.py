"""Small networks and tasks that many tests share."""

import numpy as np
from brian2 import Hz, ms, mV

import brianlearn as bl
from brianlearn.model.group import Background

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


def timing_classes():
    """Three classes of 40 trials, in all of which each of 30 units fires once."""
    rng = np.random.default_rng(0)
    templates = [bl.Spikes(np.arange(30), rng.uniform(10, 90, 30) * ms, 30) for _ in range(3)]
    patterns = bl.jittered(templates * 40, 3 * ms, duration=100 * ms, seed=0)
    return bl.Task(patterns, list("abc") * 40, duration=100 * ms)


def small_network(hidden=5, outputs=2, seed=0, size=24, **options):
    options.setdefault("max_delay", 15 * ms)
    return bl.network(size, hidden, outputs, seed=seed, **options)


def tangled_network(noisy=False, outputs=2, size=24):
    """Three kinds of neuron, with a loop, a skip, sparse synapses, delays and perhaps noise."""
    rng = np.random.default_rng(0)
    quadratic = bl.Dynamics(
        "dv/dt = (v*(v - 1) + drive - u) / tau" + " + 0.05*xi/sqrt(ms)" * noisy + ": 1\n"
        "du/dt = (0.1*v - u) / (30*ms) : 1\n"
        "ddrive/dt = -drive / (4*ms) : 1\n"
        "tau : second (constant)",
        threshold="v > top",
        reset="v = 0; u += 0.1",
        refractory=2 * ms,
        method="heun" if noisy else "rk2",
        constants={"top": 1.5},
        receives={"drive": 0.1},
    )
    pairs = np.nonzero(rng.random((9, 9)) < 0.4)
    first = bl.Group(
        "first",
        9,
        quadratic,
        [
            bl.Connection(
                "feed", None, rng.uniform(0, 5, (9, size)), rng.integers(0, 6, (9, size)) * ms
            ),
            bl.Connection(
                "loop", "first", -rng.random(len(pairs[0])), 2 * ms, pairs=pairs, signs=-1
            ),
        ],
        values={"tau": rng.uniform(4, 8, 9) * ms, "v": rng.uniform(0, 0.3, 9)},
        background=[Background("drive", 20, 10 * Hz, 0.02)] * noisy,
    )
    neuron = bl.Neuron() if noisy else bl.adaptive_lif()
    second = bl.Group(
        "second", 5, neuron, [bl.Connection("on", "first", rng.uniform(0, 8, (5, 9)))]
    )
    connections = [
        bl.Connection("out", "second", rng.uniform(0, 6, (outputs, 5))),
        bl.Connection("skip", None, rng.normal(0.4, 1, (outputs, size)) * mV, adds="v"),
    ]
    return bl.Model([first, second, bl.Group("last", outputs, bl.lif(), connections)])


def noise_for(model, episodes, seed=0):
    return np.random.default_rng(seed).random((episodes, STEPS, sum(model.sizes[1:])))


def train(model, task, episodes, **settings):
    return bl.train(
        model, task, episodes, **{"engine": "native", "seed": 0, "progress": False} | settings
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
    for index, (one, other) in enumerate(
        zip(first.model.connections, second.model.connections, strict=True)
    ):
        one, other = np.asarray(one.weights), np.asarray(other.weights)
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-9)
        if untrained:
            before = np.asarray(untrained.connections[index].weights)
            assert np.abs(one - before).max() > 1e-4 * min(1, np.abs(before).max())  # as in volts
