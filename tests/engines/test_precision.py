"""Single precision is double precision but for rounding."""

import numpy as np
import pytest
from brian2 import Hz, ms, mV, second
from numpy.linalg import norm

import brianlearn as bl
from benchmarks import networks
from tests.cases import awkward_task, small_network, tangled_network, train, watched

TASK = awkward_task(3)
FROZEN = bl.rule("softmax", credit=bl.Surrogate(), scaling=None, rates=[0])


def lone_group(neuron, size=2, **values):
    into = bl.Connection("into", None, np.zeros((size, 1)) * mV, adds="v")
    return bl.Model([bl.Group("output", size, neuron, [into], values=values)], dt=0.1 * ms)


def silence(classes, duration):
    return bl.Task([bl.Spikes([], [] * ms, 1)] * classes, range(classes), duration=duration)


@pytest.mark.parametrize("name", networks.TRAINED)
def test_imported_neurons_in_si_units_learn_the_same(name, numpy_target):
    task, model = networks.timing_tasks()[0], networks.TRAINED[name](0).model()
    rule = bl.rule("softmax", credit=bl.Surrogate(), optimiser=bl.GradientAscent(), batch_size=1)
    sizes = [link.scale for link in model.links]
    rule = bl.rule(rule, clip=1e-3, rates=[size**2 for size in sizes], schedule=None)
    errors = []
    for seed in range(15 if name == "Hodgkin-Huxley" else 5):
        single, double = (
            train(model, task, 1, rule=rule, precision=p, seed=seed) for p in ("single", "double")
        )
        assert single.history.hidden_spikes == double.history.hidden_spikes > 0
        before, one, other = (
            [np.asarray(each.weights) for each in m.connections]
            for m in (model, single.model, double.model)
        )
        errors.append(
            [norm(a - b) / norm(b - c) for a, b, c in zip(one, other, before, strict=True)]
        )
    # A Hodgkin-Huxley neuron that grazes its threshold magnifies a millionth to a tenth, in double
    # precision too. Hence the median, of more seeds.
    assert 0 < np.median(errors, axis=0).max() <= 0.01


def gated(slope):
    """A gate that relaxes to 1 / (1 + exp(-(v + 80 mV) / slope)), as Brian2 rearranges it."""
    equations = f"dh/dt = (1 - h - exp(-(v/mV + 80) / {slope}) * h) / ms : 1\nv : volt"
    neuron = bl.Dynamics(equations, method="exponential_euler", potential="h")
    return lone_group(neuron, v=[-70, -100] * mV)


def test_exponentials_stay_in_range_or_are_refused():
    task = silence(2, 20 * ms)
    (episode,) = watched(gated(18), task, 1, rule=FROZEN, precision="single")[1]
    expected = 1 / (1 + np.exp(np.array([-10, 20]) / 18))
    np.testing.assert_allclose(episode.output.potential[-1], expected, rtol=1e-5)
    with pytest.raises(bl.EngineError, match=r"output has exponentials and a factor of .*double"):
        train(gated(0.5), task, 1, rule=FROZEN, precision="single")


def test_noise_is_the_same_down_to_the_rarest_spikes():
    rates = np.geomspace(0.01, 20_000, 40) * Hz
    poisson = bl.Dynamics("v : volt\nrate : Hz", threshold="rand() < rate*dt")
    model, task = lone_group(poisson, 40, rate=rates), silence(40, 1 * second)
    counts = [
        sum(each.output.spikes.sum(0) for each in watched(model, task, 40, **own)[1])
        for own in ({"rule": FROZEN, "precision": p} for p in ("single", "double"))
    ]
    expected = np.minimum(rates / Hz, 10_000) * 40
    assert np.abs(counts[0] - counts[1]).max() <= 1
    assert (np.abs(counts[0] - expected) < 4 * np.sqrt(expected) + 1).all()
    assert counts[0][-1] == 400_000


def test_a_refractory_period_keeps_its_length_late_in_an_episode():
    model, task = lone_group(bl.lif(bias=9000 * mV, refractory=2.3 * ms)), silence(2, 30 * second)
    (episode,) = watched(model, task, 1, rule=FROZEN, precision="single")[1]
    assert set(np.diff(np.flatnonzero(episode.output.spikes[:, 0]))) == {23}


@pytest.mark.parametrize(
    ("threshold", "period"),
    [
        ("timestep(t, dt) % 10 == 0", 10),
        ("timestep(t - lastspike, dt) >= 7", 7),
        ("timestep(t - stamp, dt) >= 13", 13),
        ("count % 3 == 2", 3),
    ],
)
def test_times_and_counts_are_exact_however_late(threshold, period):
    neuron = bl.Dynamics(
        "v : volt\nstamp : second\ncount : integer",
        threshold=threshold,
        reset="stamp = t",
        refractory=0 * ms,
        each_step="count += 1",
        potential="v",
    )
    model, task = lone_group(neuron, t=500 * second, count=2**25 - 1), silence(2, 5 * second)
    (episode,) = watched(model, task, 1, rule=FROZEN, precision="single")[1]
    fired = np.flatnonzero(episode.output.spikes[:, 0])
    np.testing.assert_array_equal(fired, np.arange(0, 50_000, period))


def test_only_a_decoder_is_single_by_default():
    decoder = bl.suggest(TASK, "softmax", kind="memory", hidden_size=8, dt=2 * ms, seed=0)
    own = bl.suggest(TASK, "softmax", model=tangled_network(outputs=3), seed=0)
    for (model, rule, _), usual in ((decoder, "single"), (own, "double")):
        default = train(model, TASK, 40, rule=rule).model
        for precision in ("single", "double"):
            same = train(model, TASK, 40, rule=rule, precision=precision).model == default
            assert same == (precision == usual)


def test_a_checkpoint_keeps_its_precision(tmp_path):
    model, rule, _ = bl.suggest(TASK, "softmax", model=tangled_network(outputs=3), seed=0)
    settings = {"rule": rule, "engine": "native", "seed": 0, "checkpoint": tmp_path / "c"}
    bl.Trainer(model, TASK, 40, precision="single", **settings).run(21, progress=False)
    with pytest.raises(bl.InputError, match="precision: single, now double"):
        bl.Trainer(model, TASK, 40, precision="double", resume=True, **settings)
    resumed = bl.Trainer(model, TASK, 40, resume=True, **settings).run(progress=False)
    assert resumed.model == train(model, TASK, 40, rule=rule, precision="single").model


def test_what_cannot_be_had_is_said():
    model = small_network(outputs=3)
    with pytest.raises(bl.InputError, match="precision: must be one of double, single"):
        train(model, TASK, 1, precision="float32")
    for engine in ("brian2", "standalone"):
        with pytest.raises(bl.EngineError, match=f"{engine} engine works in double precision"):
            train(model, TASK, 1, engine=engine, precision="single")
    with pytest.warns(bl.BrianlearnWarning, match="kernel of their own"):
        assert train(model, TASK, 9, precision="single").model == train(model, TASK, 9).model


def resting(condition):
    equations = "dv/dt = (900 * mV - v) / ms : volt"
    firing = {"threshold": "v > 15 * mV", "reset": "v = 0 * mV", "method": "euler"}
    return lone_group(bl.Dynamics(equations, refractory=condition, **firing))


def test_times_that_tie_are_settled_alike_in_every_episode_and_engine(numpy_target):
    model, task = resting("t - lastspike < 0.2 * ms"), silence(2, 10 * ms)
    counts = [
        train(model, task, 4, rule=FROZEN, engine=engine).history.output_spikes
        for engine in ("native", "brian2")
    ]
    assert np.ptp(counts) == 0 < counts[0][0]


def test_times_that_tie_are_settled_alike_in_both_precisions():
    model, task = resting("t - lastspike < 0.2 * ms"), silence(2, 200 * ms)
    single, double = (
        watched(model, task, 1, rule=FROZEN, precision=each)[1][0].output.spikes[:, 0]
        for each in ("single", "double")
    )
    assert len(set(np.diff(np.flatnonzero(double)))) > 1  # so rounding does settle them
    np.testing.assert_array_equal(single, double)


def test_a_single_checkpoint_goes_on_in_double_on_brian2(tmp_path, numpy_target):
    model, task = resting(None), silence(2, 1 * ms)
    settings = {"rule": FROZEN, "checkpoint": tmp_path / "run.npz", "resume": True}
    bl.Trainer(model, task, 4, engine="native", precision="single", **settings).run(2)
    with pytest.warns(bl.BrianlearnWarning, match="goes on in double"):
        result = bl.Trainer(model, task, 4, precision="double", **settings).run()
    assert (len(result.history), result.precision) == (4, "double")
