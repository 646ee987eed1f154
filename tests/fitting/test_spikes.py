import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, second
from elephant.statistics import cv, isi

import brianlearn as bl
from brianlearn.fitting.coincidence import Train, coincidence_factor
from tests.fitting import cases
from tests.fitting.cases import fit, in_brian2, noisy_currents, spiking, trains

LEARN = {"tau": (5 * ms, 50 * ms), "jump": (0, 1), "gain": (0.3, 3)}


def gamma(model, data):
    return coincidence_factor(
        [(Train(np.array(model, float)), Train(np.array(data, float)))], 2, 1000
    )


def test_the_coincidence_factor():
    assert gamma([10, 500], [10, 500]) == gamma([], []) == pytest.approx(1)
    assert gamma([], [10]) == 0
    assert gamma([10, 100, 300], [12, 103]) == pytest.approx((1 - 0.012 * 2) / 2.5 / (1 - 0.012))
    assert gamma([10], [9, 11]) == pytest.approx((1 - 0.004 * 2) / 1.5 / (1 - 0.004))
    rng = np.random.default_rng(0)
    unrelated = [[Train(np.sort(rng.uniform(0, 1000, 10))) for _ in "ab"] for _ in range(500)]
    assert coincidence_factor(unrelated, 2, 1000) == pytest.approx(0, abs=0.01)


def test_spike_times_predict_a_new_current_in_brian2():
    currents, network = noisy_currents(6), spiking(tau=40 * ms, jump=0.8, gain=0.4)
    recorded = in_brian2(spiking(), 500 * ms, currents, trains)
    times = bl.losses.SpikeTimes("cell", recorded[:5], window=2 * ms)
    fitted = fit(network, 500 * ms, learn=LEARN, inputs={"stimulus": currents[:5]}, losses=[times])
    assert (fitted.method, len(fitted.held_out)) == ("evolution", 1)
    assert fitted.scores["held_out"][0] > 0.9
    fitted.apply()
    (found,) = in_brian2(network, 500 * ms, currents[5:], trains)
    assert len(found) > 10 and found.times_ms == pytest.approx(recorded[5].times_ms, abs=2)


def test_repeats_give_the_cells_own_reliability():
    b2.seed(0)
    amplifier = np.random.default_rng(1).normal(0, 0.002, (4, 100))
    currents = noisy_currents(1) + amplifier
    recorded = in_brian2(spiking(noise=0.15), 500 * ms, currents, trains)
    pairs = [
        (Train(a.times_ms), Train(b.times_ms)) for a in recorded for b in recorded if a is not b
    ]
    times = bl.losses.SpikeTimes("spikes", recorded, window=2 * ms)
    fitted = fit(spiking(), 500 * ms, learn=LEARN, inputs={"stimulus": currents}, losses=[times])
    assert 0.3 < fitted.scores["reference"][0] < 0.95
    assert fitted.scores["reference"][0] == pytest.approx(coincidence_factor(pairs, 2, 500))
    assert "the cell's own" in repr(fitted)


def test_a_rate_for_each_trial_against_the_closed_form():
    cell = b2.NeuronGroup(
        1,
        "dv/dt = (drive - v) / tau : 1\ndrive : 1",
        threshold="v > 1",
        reset="v = 0",
        method="exact",
        name="cell",
    )
    drives = np.array([1.2, 2, 4])
    rates = 1 / (12 * ms * np.log(drives / (drives - 1)))
    fitted = fit(
        [cell],
        2 * second,
        learn={"tau": (2 * ms, 80 * ms)},
        inputs={"cell.drive": drives},
        losses=[bl.losses.Rates("cell", rates)],
        namespace={"tau": 50 * ms},
    )
    assert fitted.values["tau"] / ms == pytest.approx(12, rel=0.03)


def test_rates_of_subgroups_and_an_irregularity_as_elephant_measures_them():
    cells = b2.NeuronGroup(
        200,
        """dv/dt = (mu - v) / (10*ms) + sigma * xi / sqrt(10*ms) : 1
        mu = mu_E * int(i < 150) + mu_I * int(i >= 150) : 1""",
        threshold="v > 1",
        reset="v = 0",
        method="euler",
        dt=0.5 * ms,
        name="cells",
    )
    namespace = {"mu_E": 0.1, "mu_I": 0.1, "sigma": 0.1, "E": cells[:150]}
    losses = [bl.losses.Rates("E", 20 * Hz, after=100 * ms), bl.losses.Rates(cells[150:], 40 * Hz)]
    losses.append(bl.losses.Irregularity("E", 0.6))
    learn = {"mu_E": (0, 2), "mu_I": (0, 2), "sigma": (0.05, 2)}
    network = b2.Network(cells, monitor := b2.SpikeMonitor(cells))
    fitted = fit(network, 1.5 * second, learn=learn, losses=losses, namespace=namespace)
    assert fitted.scores["loss"][1] == "Rates('cells[150:200]')"
    fitted.apply()
    b2.seed(1)
    network.run(1.5 * second, namespace={})
    found = [monitor.count[:150].mean() / 1.5, monitor.count[150:].mean() / 1.5]
    found.append(np.mean([cv(isi(monitor.t_[monitor.i == k])) for k in range(150)]))
    assert found == pytest.approx([20, 40, 0.6], rel=0.06)
    assert fitted.scores["fitted"].tolist() == pytest.approx(found, rel=0.04)


def test_spikes_outside_the_trial_are_said_to_be_left_out():
    currents = noisy_currents(1)
    (recorded,) = in_brian2(spiking(), 500 * ms, currents, trains)
    times = bl.losses.SpikeTimes("cell", [recorded.times], window=2 * ms)
    late = np.count_nonzero(recorded.times_ms > 250)
    with pytest.warns(bl.BrianlearnWarning, match=f"{late} of {len(recorded)} spikes lie outside"):
        fitted = fit(
            spiking(), 250 * ms, learn=LEARN, inputs={"stimulus": currents}, losses=[times]
        )
    assert fitted.scores["fitted"][0] == pytest.approx(1)


def test_a_delay_is_searched_for():
    source = b2.SpikeGeneratorGroup(1, [0], [1] * ms, dt=cases.DT, name="source")
    cell = b2.NeuronGroup(1, "v : 1", threshold="v > 1", reset="v = 0", dt=cases.DT, name="cell")
    synapses = b2.Synapses(source, cell, on_pre="v += 2", dt=cases.DT, name="synapses")
    synapses.connect()
    sent = [bl.Spikes([0], [time] * ms, 1) for time in (3, 10)]
    times = bl.losses.SpikeTimes("cell", [each.times + 7.5 * ms for each in sent], window=1 * ms)
    learn = {"synapses.delay": (0 * ms, 20 * ms)}
    fit(
        [source, cell, synapses], 40 * ms, learn=learn, inputs={"source": sent}, losses=[times]
    ).apply()
    assert synapses.delay[0] / ms == pytest.approx(7, abs=0.25)
