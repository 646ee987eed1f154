import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms

import brianlearn as bl
from brianlearn.fitting.evaluator import Evaluator
from brianlearn.fitting.searches import adam
from brianlearn.fitting.setting_up import set_up
from tests.fitting.cases import fit

DURATION = 60 * ms


def circuit(dale=False):
    """Ten inputs, twenty spiking cells and three readouts."""
    rng, clock = np.random.default_rng(0), b2.Clock(1 * ms)
    source = b2.SpikeGeneratorGroup(10, [], [] * ms, clock=clock, name="source")
    cells = b2.NeuronGroup(
        20,
        "dv/dt = (g - v) / (10*ms) : 1 (unless refractory)\ndg/dt = -g / (5*ms) : 1",
        threshold="v > 1",
        reset="v = 0",
        refractory="pause",
        method="euler",
        namespace={"pause": 2 * ms},
        clock=clock,
        name="cells",
    )
    readout = b2.NeuronGroup(
        3, "dv/dt = -v / (20*ms) : 1", method="exact", clock=clock, name="readout"
    )
    inward = b2.Synapses(source, cells, "w : 1", on_pre="g += w", clock=clock, name="inward")
    outward = b2.Synapses(cells, readout, "w : 1", on_pre="v += w", clock=clock, name="outward")
    inward.connect()
    outward.connect()
    inward.w, outward.w = rng.uniform(0, 3, 200), rng.normal(0, 0.3, 60)
    if dale:
        outward.w = np.abs(outward.w[:]) * np.where(outward.i[:] < 12, 1, -1)
    monitors = (
        b2.StateMonitor(readout, "v", True, name="trace"),
        b2.SpikeMonitor(cells, name="spikes"),
    )
    return b2.Network(source, cells, readout, inward, outward, *monitors)


def patterns(count, seed):
    """In class k, all inputs fire, but those from 3k on do so three times."""
    rng, labels = np.random.default_rng(seed), np.arange(count) % 3
    found = []
    for label in labels:
        neurons = np.concatenate([np.arange(10), *[np.arange(3) + 3 * label] * 2])
        times = rng.integers(0, 15, 16) + np.repeat([0, 15, 30], [10, 3, 3])
        found.append(bl.Spikes(neurons, times * ms, 10))
    return found, labels


def in_brian2(network, inputs, look):
    network.store()
    for spikes in inputs:
        network["source"].set_spikes(spikes.indices, spikes.times)
        network.run(DURATION, namespace={})
        yield look()
        network.restore()


def test_classes_are_learned_with_their_signs_and_brian2_then_answers_new_trials():
    network, (inputs, labels) = circuit(dale=True), patterns(60, 0)
    signs, names = np.sign(network["outward"].w[:]), np.array(["a", "$b$", "c"])
    classes = bl.losses.Classes("readout.v", names[labels], scale=0.1)
    fitted = fit(
        network,
        DURATION,
        learn=["inward.w", "outward.w"],
        inputs={"source": inputs},
        losses=[classes],
    )
    assert (fitted.method, len(fitted.held_out)) == ("adam", 12)
    assert fitted.scores["held_out"][0] >= 90
    fitted.apply()
    assert network["inward"].w[:].min() == 0 and "inward.w" in fitted.at_bound
    assert (network["outward"].w[:] * signs >= 0).all()
    inputs, labels = patterns(12, 1)
    answers = list(in_brian2(network, inputs, lambda: network["trace"].v.mean(axis=1).argmax()))
    assert np.mean(np.sort(names)[answers] == names[labels]) >= 0.9
    assert [t.get_text() for t in fitted.plot().axes[0].get_xticklabels()] == ["$b$", "a", "c"]


def test_weights_learn_spike_times():
    arrivals = np.random.default_rng(1).permutation(55)[:30] * ms
    network, inputs = circuit(), [bl.Spikes(np.arange(30) % 10, arrivals, 10)]
    wanted = bl.Spikes.from_trains([[14, 40] * ms, [25] * ms, [] * ms])
    times = bl.losses.SpikeTimes(network["cells"][:3], [wanted], window=2 * ms)
    fit(
        network, DURATION, learn={"inward.w": (-10, 10)}, inputs={"source": inputs}, losses=[times]
    ).apply()
    (found,) = in_brian2(network, inputs, network["spikes"].spike_trains)
    for neuron, train in enumerate(wanted.trains()):
        assert found[neuron] / ms == pytest.approx(train / ms, abs=2.01)


def test_weights_learn_each_neurons_rate_and_a_refractory_period_is_searched_beside_them():
    network, (inputs, _) = circuit(), patterns(1, 0)
    network["cells"].namespace["pause"] = 40 * ms  # with which none could fire thrice
    counts = 1 + np.arange(20) % 4
    learn = {"inward.w": None, "pause": (1 * ms, 50 * ms)}
    rates = bl.losses.Rates("cells", counts / DURATION)
    fitted = fit(network, DURATION, learn=learn, inputs={"source": inputs}, losses=[rates])
    assert fitted.method == "adam" and "CMA-ES for pause" in repr(fitted)
    fitted.apply()
    (found,) = in_brian2(network, inputs, lambda: network["spikes"].count[:].copy())
    assert np.abs(found - counts).mean() < 0.3


def own_loss(run, trial):
    error = run["readout.v"] - trial
    return error @ error, {"readout.v": 2 * error}


@pytest.mark.parametrize(
    "loss",
    [
        bl.losses.Classes("readout.v", [0, 2, 1], after=20 * ms, scale=0.3, weight=2),
        bl.losses.Traces(
            "readout.v",
            np.where(np.arange(60) % 7, np.sin(np.arange(540)).reshape(3, 3, 60), np.nan),
        ),
        bl.losses.Custom(own_loss, slopes=["readout.v"], weight=0.5),
    ],
    ids=repr,
)
def test_a_losss_gradient_is_that_of_finite_differences(loss):
    network, (inputs, _) = circuit(), patterns(3, 0)
    learn = {"outward.w": (-2, 2), "readout.v": (0.01, 10)}
    arguments = {"tied": {"outward.w": np.arange(60) % 25}, "held_out": 0, "seed": 0}
    problem = set_up(
        network,
        0.06,
        {},
        learn=learn,
        losses=[loss],
        inputs={"source": inputs},
        method="lbfgs",
        **arguments,
    ).problem
    evaluator, point = Evaluator(problem, range(3)), problem.space.start
    for _ in range(2):  # the second time with arrays that are bound already
        point = point + 0.01
        moves = 1e-6 * np.eye(len(point))
        expected = (evaluator.losses(point + moves) - evaluator.losses(point - moves)) / 2e-6
        found = sum(each.slopes for each in evaluator.gradients(point))
        assert np.abs(expected).max() > 0.01
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-7)


def test_very_many_values_need_a_gradient():
    cells = b2.NeuronGroup(
        3000, "dv/dt = drive / ms : 1\ndrive : 1", threshold="v > 1", name="cells"
    )
    losses = [bl.losses.Rates("cells", 5 * Hz), bl.losses.Irregularity("cells", 1)]
    with pytest.raises(
        bl.InputError, match=r"3,000 values of 'cells.drive'.*Irregularity.*Tie them"
    ):
        fit([cells], DURATION, learn=["cells.drive"], losses=losses)


def test_a_step_that_blows_the_model_up_is_taken_back():
    cells = b2.NeuronGroup(60, "dv/dt = sqrt(x) / ms : 1\nx : 1", method="euler", name="cells")
    cells.x = 0.05
    traces = bl.losses.Traces("cells.v", np.outer(np.ones(60), 0.01 * np.arange(10)))
    fitted = fit([cells], 1 * ms, learn={"cells.x": (-1, 1)}, losses=[traces], method="adam")
    assert fitted.values["cells.x"] == pytest.approx(np.full(60, 0.01), rel=0.1)


def test_a_loss_that_wavers_at_chance_does_not_end_the_search(monkeypatch):
    """Rounds of updates get these losses, of which the dips are only noise."""
    rounds, paces = [1.3, 1.0, 0.83, 1.0, 1.04, 0.78, 1.0, 1.02, 0.99, 0.5, 0.1, 0], []

    def update(search, state):
        state.updates += 1
        paces.append(state.pace)
        return rounds[int(state.updates - 1) // adam._ROUND]

    monkeypatch.setattr(adam, "_update", update)
    cells = b2.NeuronGroup(60, "dv/dt = x / ms : 1\nx : 1", method="euler", name="cells")
    traces = bl.losses.Traces("cells.v", np.outer(np.ones(60), np.arange(10)))
    with pytest.warns(bl.BrianlearnWarning, match="poor"):
        fit([cells], 1 * ms, learn={"cells.x": (-1, 1)}, losses=[traces], method="adam")
    assert paces == [1] * len(rounds) * adam._ROUND
