import numpy as np
from brian2 import Hz, ms

import brianlearn as bl
from benchmarks.baseline import Baseline
from tests.cases import STEPS, awkward_task, small_network, train


def test_the_baseline_does_the_same_work_as_the_engines(numpy_target):
    (pattern,) = bl.poisson_patterns(1, size=24, rate=45 * Hz, duration=STEPS * ms, seed=4)
    model, task = (
        small_network(),
        bl.Task([pattern], [0], awkward_task().targets, duration=STEPS * ms),
    )
    loop = Baseline(model, task)
    loop.episode()
    noise = np.full((1, STEPS, 7), 1 - 1e-16)  # makes the kernel fire the loop's very spikes
    for monitor, first in zip(loop.monitors, (0, 5), strict=True):
        noise[0, np.round(monitor.t / ms).astype(int), first + monitor.i[:]] = 0
    for theirs, ours, before in zip(
        loop.weights, train(model, task, 1, noise=noise).model.layers, model.layers, strict=True
    ):
        assert np.abs(theirs - before.weights).max() > 1e-3
        np.testing.assert_allclose(theirs, ours.weights, atol=1e-9)
