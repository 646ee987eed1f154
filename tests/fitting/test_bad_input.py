import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA, pF

import brianlearn as bl
from brianlearn.losses import Classes, Custom, Rates, SpikeTimes, Traces
from tests.fitting import cases
from tests.fitting.cases import charging, fit, fit_passive

CURRENTS, VOLTAGES = charging()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"learn": {}}, "names nothing"),
        ({"learn": {"gL": None}}, "Did you mean 'cell.gL'"),
        ({"learn": {"C": (1, 2)}}, "the lowest of C: must have the units of farad"),
        ({"learn": {"C": (2 * pF, 1 * pF)}}, "lowest of C must be below its highest"),
        ({"learn": {"C": 100 * pF}}, r"C needs None or \(lowest, highest\), in farad"),
        ({"learn": {"C": (np.nan * pF, 1 * pF)}}, "must be finite"),
        ({"learn": ["C", "cell.C"]}, "also there under another key"),
        ({"learn": ["cell.leak"]}, "It is not stored"),
        ({"learn": ["stimulus"]}, "stimulus is 0, so nothing shows its scale"),
        ({"learn": {"stimulus": (0, 1 * pA)}}, "both learned and an input"),
        ({"tied": ["cell.v"]}, "must also be in learn"),
        ({"tied": {"cell.gL": [0, 1]}}, r"in the shape \(1,\)"),
        ({"inputs": {"stimulus": CURRENTS[:2]}}, "2 for the input stimulus, 3 for Traces"),
        ({"inputs": {"stimulus": CURRENTS[:, :150]}}, "trial 0: stimulus: needs 200 values"),
        ({"inputs": {"stimulus": CURRENTS / pA}}, "must have the units of amp"),
        ({"inputs": {"stimulus": CURRENTS[:, 0]}}, "The first axis is the trial"),
        ({"inputs": {"stimulus": 1 * pA}}, "a value for each trial"),
        ({"inputs": CURRENTS}, "inputs: must be a dict"),
        ({"losses": ["cell.v"]}, "each must be one of bl.losses"),
        ({"losses": [Traces("cel.v", VOLTAGES)]}, "nothing called 'cel', but 'cell'"),
        ({"losses": [Traces("cell.V", VOLTAGES)]}, "has no variable 'V'"),
        ({"losses": [Traces("v", VOLTAGES)]}, "a key such as 'cell.v'"),
        ({"losses": [Traces("cell.v", VOLTAGES / mV)]}, "must be in volt"),
        (
            {"losses": [Traces("cell.v", VOLTAGES[..., ::2])]},
            r"needs 200 steps of 0.5 ms \(got 100",
        ),
        ({"losses": [Traces("cell.v", VOLTAGES * np.nan)]}, "only gaps"),
        ({"losses": [Traces("cell.v", VOLTAGES, neurons=[4])]}, "from 0 to 0"),
        ({"losses": [Traces("cell.v", VOLTAGES, after=200 * ms)]}, "an earlier `after`"),
        ({"losses": [Rates("cell", 5 * Hz)]}, "cell has no spikes"),
        ({"losses": [Classes("cell.v", [0, 1, 0])]}, "a neuron for each"),
        ({"losses": [lambda run: run["cell.v"][0]]}, "one number without a unit"),
        ({"losses": [lambda run: run["monitor.v"]]}, "Record it with a monitor|Did you mean"),
        ({"losses": [Custom(lambda run: 1.0, slopes=["cell.v"])]}, "the loss and its slopes"),
        ({"losses": [lambda run: 1.0], "method": "adam"}, "'adam' needs a gradient"),
        ({"method": "newton"}, "must be one of least_squares"),
        ({"held_out": 1.5}, "a share below 1"),
        ({"held_out": [0, 1, 2]}, "leaves none"),
        ({"held_out": [3]}, "from 0 to 2"),
        ({"held_out": 1 * b2.second}, "less than the duration"),
        ({"time_limit": 0}, "must be above 0"),
        ({"resume": True}, "needs the checkpoint"),
        ({"threads": 0}, "threads: must be a whole number"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(bl.InputError, match=message):
        fit_passive(**change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Traces("cell.v", [[1, 2], [3]]), "Fill short trials up with NaN"),
        (lambda: Traces("cell.v", [np.inf]), "must be finite"),
        (lambda: Traces("cell.v", [1], weight=-1), "must be above 0"),
        (lambda: Rates("E", 5), "must be a rate"),
        (lambda: Rates("E", -5 * Hz), "0 or more"),
        (lambda: SpikeTimes("cell", [[1, 2]], window=1 * ms), "must be a time"),
        (lambda: SpikeTimes("cell", [1, 2] * ms, window=1 * ms), "a Spikes for each trial"),
        (lambda: Classes("readout.v", np.eye(2)), "one label for each trial"),
    ],
)
def test_a_loss_refuses_what_it_can_at_once(make, message):
    with pytest.raises(bl.InputError, match=message):
        make()


def test_mistakes_about_spikes():
    options = {"learn": ["tau"], "inputs": {"stimulus": cases.noisy_currents(2)}}
    for loss, message in (
        (Rates("cell", [1, 2] * Hz), "could be for the trials or for the neurons"),
        (Rates("cell", [1, 2, 3] * Hz), r"or the shape \(2, 2\)"),
        (SpikeTimes("cell", [[1] * ms] * 2, window=1 * ms), "needs Spikes of size 2"),
        (SpikeTimes("cell", [bl.Spikes([0], [600] * ms, 2)] * 2, window=1 * ms), "all spikes lie"),
        (Classes("cell", [3, 3]), "a neuron for each"),
        (Rates(b2.PoissonGroup(1, 1 * Hz, name="other"), 1 * Hz), "other is not in the network"),
    ):
        with pytest.raises(bl.InputError, match=message):
            fit(cases.spiking(size=2), 500 * ms, losses=[loss], **options)


def test_a_refractory_period_that_brian2_has_taken_as_a_number():
    namespace = {"pause": 2 * ms}
    cell = b2.NeuronGroup(1, "v : 1", threshold="v > 1", refractory=namespace["pause"], name="cell")
    with pytest.raises(bl.InputError, match="write refractory='pause'"):
        fit([cell], 10 * ms, learn=["pause"], losses=[Rates("cell", 1 * Hz)], namespace=namespace)


def test_a_network_that_has_run_is_said_to_have():
    (network := cases.passive()).run(5 * ms, namespace={})
    with pytest.warns(bl.BrianlearnWarning, match="is at t = 5 ms"):
        assert fit_passive(network).values["cell.gL"] / nS == pytest.approx([10])
