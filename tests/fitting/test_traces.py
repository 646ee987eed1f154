import brian2 as b2
import numpy as np
import pytest
from brian2 import cm, mS, ms, mV, nA, nS, ohm, pA, pF, uF, um, uS

import brianlearn as bl
from tests.fitting import cases
from tests.fitting.cases import DT, STEPS, charging, fit, fit_passive, passive


@pytest.mark.parametrize("method", [None, "lbfgs", "evolution"])
def test_an_rc_circuit_is_recovered_and_brian2_then_follows_it(method):
    network, (currents, voltages) = passive(), charging()
    fitted = fit_passive(network, method=method)
    assert fitted.method == (method or "least_squares")
    assert fitted.values["cell.gL"] / nS == pytest.approx([10], rel=1e-3)
    assert fitted.values["C"] / pF == pytest.approx(250, rel=1e-3)
    assert (fitted.poor, fitted.at_bound, fitted.undetermined) == (False, {}, {})
    assert (network["cell"].gL[0], network["cell"].namespace["C"], network.t) == (
        20 * nS,
        100 * pF,
        0 * ms,
    )
    fitted.apply()
    network.add(monitor := b2.StateMonitor(network["cell"], "v", True))
    found = cases.in_brian2(network, STEPS * DT, currents, lambda _: monitor.v / mV)
    assert np.array(found) == pytest.approx(np.asarray(voltages / mV), abs=0.01)


def test_each_element_gets_its_own_value_unless_they_are_tied():
    data = charging(gL=[8, 8, 15, 15])
    assert fit_passive(passive(4), data).values["cell.gL"] / nS == pytest.approx([8, 8, 15, 15])
    pairs = fit_passive(passive(4), data, tied={"cell.gL": list("aabb")})
    assert pairs.values["cell.gL"] / nS == pytest.approx([8, 8, 15, 15])
    with pytest.warns(bl.BrianlearnWarning, match="The fit is poor"):
        one = fit_passive(passive(4), charging((50, 60), gL=[4, 4, 30, 30]), tied=["cell.gL"])
    assert np.ptp(one.values["cell.gL"]) == 0 and 4 < one.values["cell.gL"][0] / nS < 30


def test_many_smooth_values_get_the_exact_gradient():
    truth = np.linspace(5, 30, 60)
    fitted = fit_passive(passive(60), charging([100], gL=truth, C=100), learn=["cell.gL"])
    assert fitted.method == "lbfgs"
    assert fitted.values["cell.gL"] / nS == pytest.approx(truth, rel=1e-3)


def test_gaps_other_samples_some_neurons_and_a_subexpression():
    currents, voltages = charging(gL=[12])
    leak = (voltages * 12 * nS)[..., ::4].copy()
    leak[:, :, 5:20], leak[0, 0, :5] = np.nan * pA, 1 * nA
    traces = bl.losses.Traces("cell.leak", leak, neurons=[2], dt=4 * DT, after=10 * ms)
    fitted = fit_passive(
        passive(3), (currents, None), losses=[traces], learn={"cell.gL": (2 * nS, 60 * nS)}
    )
    assert fitted.values["cell.gL"][2] / nS == pytest.approx(12 * 100 / 250, rel=1e-4)
    assert fitted.undetermined["cell.gL"].tolist() == [0, 1]


def test_a_monitor_of_a_subgroup_says_what_is_recorded():
    network, (currents, voltages) = passive(4), charging(gL=[9, 14], C=100)
    network.add(b2.StateMonitor(network["cell"][1:], "v", [0, 2], dt=2 * DT, name="probe"))
    traces = bl.losses.Traces("probe.v", voltages[..., ::2])
    fitted = fit_passive(network, (currents, None), losses=[traces], learn=["cell.gL"])
    assert fitted.values["cell.gL"][[1, 3]] / nS == pytest.approx([9, 14], rel=1e-4)
    assert len(network["probe"].t) == 0


def test_losses_add_by_their_weights():
    cell = b2.NeuronGroup(1, "x : 1", dt=DT, name="cell")
    losses = [bl.losses.Traces("cell.x", [t] * 4, weight=w) for t, w in ((1, 3), (-1, 1))]
    with pytest.warns(bl.BrianlearnWarning, match="poor"):
        fitted = fit([cell], 4 * DT, learn={"cell.x": (-5, 5)}, losses=losses)
    assert fitted.values["cell.x"] == pytest.approx([0.5], abs=1e-4)


def test_hodgkin_huxley_from_far_off():
    equations = """
    dv/dt = (10*nS*(-65*mV - v) + gNa*m**3*h*(50*mV - v) + gK*n**4*(-90*mV - v) + I(t)) / C : volt
    u = v / mV + 63 : 1
    dm/dt = (1.28 / exprel((13 - u) / 4) * (1 - m) - 1.4 / exprel((u - 40) / 5) * m) / ms : 1
    dn/dt = (0.16 / exprel((15 - u) / 5) * (1 - n) - 0.5 * exp((10 - u) / 40) * n) / ms : 1
    dh/dt = (0.128 * exp((17 - u) / 18) * (1 - h) - 4 / (1 + exp((40 - u) / 5)) * h) / ms : 1"""
    truth = {"gNa": 20 * uS, "gK": 6 * uS, "C": 200 * pF}
    namespace = truth | {"I": b2.TimedArray([0.6, 0.1, 0.9, -0.2, 0.4] * nA, dt=20 * ms)}
    cell = b2.NeuronGroup(
        1, equations, method="exponential_euler", dt=0.05 * ms, namespace=namespace, name="cell"
    )
    cell.v, cell.h = -65 * mV, 1
    network = b2.Network(cell, monitor := b2.StateMonitor(cell, "v", True))
    network.store()
    network.run(100 * ms, namespace={})
    recorded = monitor.v + np.random.default_rng(0).normal(0, 1, 2000) * mV
    network.restore()
    learn = {name: (value / 30, 3 * value) for name, value in truth.items()}
    cell.namespace = namespace | {name: low for name, (low, _) in learn.items()}
    fitted = fit(network, 100 * ms, learn=learn, losses=[bl.losses.Traces("cell.v", recorded)])
    assert [float(fitted.values[n] / v) for n, v in truth.items()] == pytest.approx(
        [1] * 3, rel=0.05
    )
    assert fitted.scores.loc[0, ["fitted", "reference"]].tolist() == pytest.approx([1, 1], rel=0.15)


@pytest.mark.parametrize("method", [None, "least_squares"])
def test_a_refractory_period_is_searched_for(method):
    currents = cases.noisy_currents(1)
    truth = cases.spiking(pause=8 * ms)
    (recorded,) = cases.in_brian2(truth, 500 * ms, currents, lambda n: n["trace"].v[:])
    learn = {"pause": (1 * ms, 15 * ms), "tau": (5 * ms, 50 * ms)}
    fitted = fit(
        cases.spiking(tau=30 * ms),
        500 * ms,
        learn=learn,
        inputs={"stimulus": currents},
        losses=[bl.losses.Traces("cell.v", recorded)],
        method=method,
    )
    assert 8 - 1e-3 <= fitted.values["pause"] / ms < 8.5
    assert fitted.values["tau"] / ms == pytest.approx(15, rel=1e-3)
    assert "CMA-ES" in repr(fitted)


def test_a_whole_number_and_a_timed_array_are_learned_and_applied():
    wave = b2.TimedArray([0, 0, 0], dt=2 * ms)
    cell = b2.NeuronGroup(
        1, "x = wave(t) : 1\nk : integer\ny = 1.0 * k : 1", dt=1 * ms, name="cell"
    )
    losses = [bl.losses.Traces("cell.x", [1, 1, -2, -2, 3, 3]), bl.losses.Traces("cell.y", [7] * 6)]
    network = b2.Network(cell)
    learn = {"wave": (-5, 5), "cell.k": (0, 20)}
    fit(network, 6 * ms, learn=learn, losses=losses, namespace={"wave": wave}).apply()
    network.add(monitor := b2.StateMonitor(cell, "x", True))
    network.run(6 * ms, namespace={})
    assert monitor.x[0] == pytest.approx([1, 1, -2, -2, 3, 3], abs=1e-3)
    assert (cell.k[0], wave.values.tolist()) == (7, [0, 0, 0])


def test_a_cables_leak_and_resistivity_from_its_steady_state():
    cable = b2.SpatialNeuron(
        b2.Cylinder(1 * um, n=50, length=500 * um),
        "Im = -gL * v : amp/meter**2\nI : amp (point current)",
        Cm=1 * uF / cm**2,
        Ri=50 * ohm * cm,
        namespace={"gL": 2 * mS / cm**2},
        dt=DT,
        name="cable",
    )
    cable.I[0] = 10 * pA
    length = np.sqrt(1e-6 / (4 * 1.0 * 5.0))  # for 100 Ω cm and 0.5 mS/cm²
    places = (np.array([10, 25, 49]) + 0.5) * 1e-5
    steady = (
        1e-11
        * 4
        / (np.pi * 1e-12)
        * length
        * np.cosh((5e-4 - places) / length)
        / np.sinh(5e-4 / length)
    )
    target = np.outer(steady, np.ones(100)) * b2.volt
    traces = bl.losses.Traces("cable.v", target, neurons=[10, 25, 49], after=40 * ms)
    fitted = fit([cable], 50 * ms, learn=["gL", "cable.Ri"], losses=[traces])
    assert fitted.values["gL"] / (mS / cm**2) == pytest.approx(0.5, rel=0.01)
    assert fitted.values["cable.Ri"] / (ohm * cm) == pytest.approx(100, rel=0.01)


def test_elements_that_the_data_hardly_see_stay_near_the_others():
    cells = b2.NeuronGroup(10, "x : 1\nseen : 1\ny = x * seen : 1", dt=DT, name="cells")
    cells.seen, truth = [1] * 8 + [1e-4] * 2, np.linspace(2, 4, 10)
    recorded = (truth * cells.seen[:])[:, None] + np.random.default_rng(0).normal(0, 0.1, (10, 200))
    traces = bl.losses.Traces("cells.y", recorded)
    fitted = fit([cells], 200 * DT, learn={"cells.x": (0, 10)}, losses=[traces])
    assert fitted.values["cells.x"][:8] == pytest.approx(truth[:8], abs=0.03)
    assert fitted.values["cells.x"][8:] == pytest.approx([truth[:8].mean()] * 2, abs=0.3)
    assert fitted.undetermined["cells.x"].tolist() == [8, 9]
