"""Small problems whose data come from a closed form, or from Brian2 itself."""

import brian2 as b2
import numpy as np
from brian2 import ms, mV, nS, pA, pF

import brianlearn as bl

DT, STEPS = 0.5 * ms, 200
PASSIVE = {"cell.gL": (2 * nS, 60 * nS), "C": (20 * pF, 800 * pF)}


def fit(network, duration, **options):
    return bl.fit(network, duration, **{"seed": 0, "progress": False, "namespace": {}} | options)


def passive(size=1):
    stimulus = b2.TimedArray(np.zeros(STEPS) * pA, dt=DT)
    cell = b2.NeuronGroup(
        size,
        "dv/dt = (stimulus(t) - gL * v) / C : volt\ngL : siemens\nleak = gL * v : amp",
        namespace={"C": 100 * pF, "stimulus": stimulus},
        method="exact",
        dt=DT,
        name="cell",
    )
    cell.gL = 20 * nS
    return b2.Network(cell)


def charging(amplitudes=(50, 100, -80), gL=10, C=250, noise=0.0):
    """Steady currents [trial, time], and the voltages [trial, neuron, time] of an RC circuit."""
    amplitudes, gL = np.array(amplitudes, float), np.array(gL, ndmin=1)[:, None]
    voltages = amplitudes[:, None, None] / gL * (1 - np.exp(-np.arange(STEPS) * 0.5 * gL / C))
    voltages += np.random.default_rng(0).normal(0, noise, voltages.shape)
    return np.outer(amplitudes, np.ones(STEPS)) * pA, voltages * mV


def fit_passive(network=None, data=None, **options):
    currents, voltages = data or charging()
    usual = {"learn": PASSIVE, "inputs": {"stimulus": currents}}
    usual["losses"] = options.get("losses") or [bl.losses.Traces("cell.v", voltages)]
    return fit(network or passive(), STEPS * DT, **usual | options)


def spiking(noise=0.0, size=1, **values):
    """A leaky neuron with adaptation, under a current in units of its threshold."""
    namespace = {"tau": 15 * ms, "jump": 0.2, "pause": 3 * ms, "gain": 1.0} | values
    namespace["stimulus"] = b2.TimedArray(np.zeros(100), dt=5 * ms)
    jitter = f" + {noise} * xi / sqrt(tau)" if noise else ""
    cell = b2.NeuronGroup(
        size,
        f"""dv/dt = (gain * stimulus(t) - v - w) / tau{jitter} : 1 (unless refractory)
        dw/dt = -w / (60*ms) : 1""",
        threshold="v > 1",
        reset="v = 0; w += jump",
        refractory="pause",
        method="euler",
        namespace=namespace,
        dt=DT,
        name="cell",
    )
    return b2.Network(
        cell, b2.SpikeMonitor(cell, name="spikes"), b2.StateMonitor(cell, "v", True, name="trace")
    )


def in_brian2(network, duration, currents, look):
    """What `look` sees after each of some trials."""
    cell, seen = network["cell"], []
    network.store()
    for current in currents:
        cell.namespace["stimulus"] = b2.TimedArray(
            current, dt=cell.namespace["stimulus"].dt * b2.second
        )
        network.run(duration, namespace={})
        seen.append(look(network))
        network.restore()
    network._stored_state.clear()
    return seen


def trains(network):
    return bl.Spikes(network["spikes"].i[:], network["spikes"].t[:], len(network["cell"]))


def noisy_currents(count, seed=0):
    return np.random.default_rng(seed).normal(1.6, 1.2, (count, 100))
