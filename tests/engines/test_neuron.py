"""The simulated neuron against closed forms."""

import numpy as np
import pytest
from brian2 import Hz, ms, mV
from scipy import stats

import brianlearn as bl
from tests import literal
from tests.cases import awkward_task, small_network, train, watched


def lone_spike(duration=60):
    return bl.Task(
        [bl.Spikes([0], [4] * ms, 1)], [0], {0: bl.Spikes([0], [9] * ms, 1)}, duration=duration * ms
    )


@pytest.mark.parametrize("engine", ["brian2", "native"])
@pytest.mark.parametrize("dt", [1, 0.25])
def test_psp_delay_and_reset(engine, dt, numpy_target):
    neuron = bl.Neuron(escape=bl.Deterministic())
    model = bl.Model([bl.Layer([[18.0]], 6 * ms, neuron=neuron)], dt=dt * ms)
    trace = bl.record(model, lone_spike(), rule="inst", engine=engine)
    t = trace.times / ms
    free = 18 * literal.epsilon(t - 10)
    fired = t[np.argmax(free >= 15)]
    assert trace.output.spikes.times_ms.tolist() == pytest.approx([fired])
    np.testing.assert_allclose(
        trace.output.potential[:, 0] / mV, free + literal.kappa(t - fired), atol=1e-10
    )


def resting_spikes(chance, neurons, steps, passes, engine):
    """The spikes of neurons with no input or reset, whose chance in a step is `chance`."""
    neuron = bl.Neuron(reset=0 * mV, threshold=-2 * np.log(chance / 0.01) * mV)
    model = bl.Model([bl.Layer(np.zeros((neurons, 1)), neuron=neuron)])
    task = bl.Task(
        [bl.Spikes([], [] * ms, 1)], [0], {0: bl.Spikes([], [] * ms, neurons)}, duration=steps * ms
    )
    answers = bl.evaluate(model, task, passes=passes, engine=engine, seed=0)
    return [answers.outputs(k)[0] for k in range(passes)]


@pytest.mark.parametrize(
    ("engine", "chance", "draws"),
    [("brian2", 0.02, 2e5)]
    + [
        ("native", p, n)
        for p, n in ((0.97, 1e5), (0.3, 1e6), (1e-2, 1e7), (1e-4, 2e8), (4e-6, 5e8), (2e-7, 1e9))
    ],
)
def test_firing_rate_down_to_far_below_the_coarse_noise(engine, chance, draws, numpy_target):
    steps = min(10_000, int(draws / 1000))
    passes = round(draws / 1000 / steps)
    count = sum(map(len, resting_spikes(chance, 1000, steps, passes, engine)))
    assert abs(count - draws * chance) < 4 * np.sqrt(draws * chance * (1 - chance))


def test_neighbouring_neurons_steps_and_episodes_are_independent():
    raster = np.zeros((2, 20_000, 8))
    for episode, spikes in zip(raster, resting_spikes(0.2, 8, 20_000, 2, "native"), strict=True):
        episode[spikes.times_ms.astype(int), spikes.indices] = 1
    columns = np.hstack([raster[0, 1:], raster[0, :-1], raster[1, 1:]])
    correlations = np.corrcoef(columns.T)[np.triu_indices(24, 1)]
    assert np.abs(correlations).max() < 4.5 / np.sqrt(20_000)


def test_the_quick_spike_test_is_exactly_the_plain_one():
    trainer = bl.Trainer(small_network(9), awkward_task(), engine="native", seed=0)
    seen = []
    trainer.run(300, callback=seen.append, progress=False)
    numbers = []
    for episode in seen:
        for index, (layer, width) in enumerate(zip(episode.layers, (2, 0.2), strict=True)):
            noise = np.zeros_like(layer.potential)
            trainer._run.trial.episode[0] = episode.number
            trainer._run.drawing(index, noise[:, None])[0]()
            np.testing.assert_array_equal(
                layer.spikes, noise < literal.chance(layer.potential, width)
            )
            numbers += noise.ravel().tolist()
    assert stats.kstest(numbers, "uniform").pvalue > 1e-3


def test_spike_counts_converge_as_the_step_shrinks():
    task = bl.Task(
        bl.poisson_patterns(1, rate=20 * Hz, duration=100 * ms, seed=0),
        [0],
        lone_spike().targets,
        duration=100 * ms,
    )
    weights = np.full((8, 100), 1.0)

    def count(dt):
        model = bl.Model([bl.Layer(weights), bl.Layer(np.ones((1, 8)))], dt=dt * ms)
        still = bl.rule(frozen=["hidden", "output"], scaling=None)
        return train(model, task, 1500, rule=still).history.hidden_spikes.mean()

    errors = np.abs(np.array([count(4), count(1), count(0.25)]) / count(0.05) - 1)
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.01


def test_online_traces_survive_seconds_of_silence():
    pattern = bl.Spikes([0, 0], [10, 8950] * ms, 1)
    task = bl.Task([pattern], [0], {0: bl.Spikes([0], [8970] * ms, 1)}, duration=9000 * ms)
    model = bl.Model(
        [bl.Layer([[30.0]], neuron=bl.Neuron(escape=bl.Exponential(0.5 * mV))), bl.Layer([[1.0]])]
    )
    rules = [
        bl.rule("bio", rates=[1e-9, 1e-9], scaling=None, online=online) for online in (True, False)
    ]
    online, offline = (
        watched(model, task, 1, rule=rule)[0].model.layers[0].weights - 30 for rule in rules
    )
    assert online.item() > 1e-9
    assert online.item() == pytest.approx(offline.item(), rel=1e-4)
