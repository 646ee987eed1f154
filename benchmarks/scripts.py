"""Five ordinary Brian2 scripts. Run one on a device: python -m benchmarks.scripts NAME DEVICE"""

import json
import sys
import tempfile
from collections.abc import Callable

import brian2 as b2
from brian2 import Hz, cm, mS, ms, mV, nA, ohm, second, uF, um

#: The network, whose "spikes" is a monitor, and how long it runs.
Script = tuple[b2.Network, b2.Quantity]

#: Traub and Miles's channels, with the rates of Brette et al. (2007).
_GATES = """
u = v / mV + 63 : 1
dm/dt = (1.28 / exprel((13 - u) / 4) * (1 - m) - 1.4 / exprel((u - 40) / 5) * m) / ms : 1
dh/dt = (0.128 * exp((17 - u) / 18) * (1 - h) - 4 / (1 + exp((40 - u) / 5)) * h) / ms : 1
dn/dt = (0.16 / exprel((15 - u) / 5) * (1 - n) - 0.5 * exp((10 - u) / 40) * n) / ms : 1
"""
_CROSSING = {"threshold": "v > -20*mV", "refractory": 3 * ms}


def _recurrent(cells: b2.NeuronGroup, excite: str, inhibit: str) -> b2.Network:
    """Each neuron gets about 80 synapses, four fifths of which excite."""
    edge = len(cells) * 4 // 5
    synapses = [
        b2.Synapses(cells[:edge], cells, on_pre=excite),
        b2.Synapses(cells[edge:], cells, on_pre=inhibit),
    ]
    for each in synapses:
        each.connect(p=80 / len(cells))
    return b2.Network(cells, synapses, b2.SpikeMonitor(cells, name="spikes"))


def currents(scale: int = 1) -> Script:
    """4,000 current-based neurons, 2% connected"""
    equations = """
    dv/dt = (fast + slow - 49*mV - v) / (20*ms) : volt (unless refractory)
    dfast/dt = -fast / (5*ms) : volt
    dslow/dt = -slow / (10*ms) : volt
    """
    spiking = {"threshold": "v > -50*mV", "reset": "v = -60*mV", "refractory": 5 * ms}
    cells = b2.NeuronGroup(4000 * scale, equations, method="exact", **spiking)
    cells.v = "(10 * rand() - 60) * mV"
    return _recurrent(cells, "fast += 1.62*mV", "slow -= 9*mV"), 1 * second


def hodgkin_huxley(scale: int = 1) -> Script:
    """4,000 Hodgkin-Huxley neurons"""
    equations = """
    dv/dt = (10*nS * (-60*mV - v) - fast * v + slow * (-80*mV - v) + channels) / (200*pF) : volt
    channels = 20*uS * m**3 * h * (50*mV - v) + 6*uS * n**4 * (-90*mV - v) : amp
    dfast/dt = -fast / (5*ms) : siemens
    dslow/dt = -slow / (10*ms) : siemens
    """
    cells = b2.NeuronGroup(
        4000 * scale, equations + _GATES, method="exponential_euler", **_CROSSING
    )
    cells.v = "(5 * randn() - 65) * mV"
    cells.fast, cells.slow = "(15 * randn() + 40) * nS", "(120 * randn() + 200) * nS"
    return _recurrent(cells, "fast += 6*nS", "slow += 67*nS"), 0.25 * second


def stdp(scale: int = 1) -> Script:
    """100,000 STDP synapses"""
    inputs = b2.PoissonGroup(1000, 15 * Hz)
    equations = """
    dv/dt = (-74*mV - v - g * v) / (10*ms) : volt
    dg/dt = -g / (5*ms) : 1
    """
    spiking = {"threshold": "v > -54*mV", "reset": "v = -60*mV"}
    cells = b2.NeuronGroup(100 * scale, equations, method="euler", **spiking)
    cells.v = -60 * mV
    traces = """
    w : 1
    dearly/dt = -early / (20*ms) : 1 (event-driven)
    dlate/dt = -late / (20*ms) : 1 (event-driven)
    """
    on_pre = "g += w; early += 1e-4; w = clip(w - late, 0, 0.01)"
    on_post = "late += 1.05e-4; w = clip(w + early, 0, 0.01)"
    synapses = b2.Synapses(inputs, cells, traces, on_pre=on_pre, on_post=on_post)
    synapses.connect()
    synapses.w = "0.01 * rand()"
    return b2.Network(inputs, cells, synapses, b2.SpikeMonitor(cells, name="spikes")), 1 * second


def nmda(scale: int = 1) -> Script:
    """30,000 summed NMDA synapses"""
    inputs = b2.PoissonGroup(300, 10 * Hz)
    equations = """
    dv/dt = (25*nS * (-70*mV - v) - g * v / (1 + exp(-0.062 * v / mV) / 3.57)) / (500*pF) : volt
    g : siemens
    """
    spiking = {"threshold": "v > -50*mV", "reset": "v = -55*mV"}
    cells = b2.NeuronGroup(100 * scale, equations, method="euler", **spiking)
    cells.v = -60 * mV
    gating = """
    ds/dt = -s / (100*ms) + 0.5 * x * (1 - s) / ms : 1 (clock-driven)
    dx/dt = -x / (2*ms) : 1 (clock-driven)
    g_post = 0.8*nS * s : siemens (summed)
    """
    synapses = b2.Synapses(inputs, cells, gating, on_pre="x += 1", method="euler")
    synapses.connect()
    return b2.Network(inputs, cells, synapses, b2.SpikeMonitor(cells, name="spikes")), 0.5 * second


def compartments(scale: int = 1) -> Script:
    """A cell of 500 compartments"""
    shape = b2.Soma(20 * um)
    shape["trunk"] = b2.Cylinder(diameter=2 * um, length=200 * um, n=100 * scale - 1)
    for name in "abcd":
        shape["trunk"][name] = b2.Cylinder(diameter=1 * um, length=300 * um, n=100 * scale)
    equations = """
    Im = leak * (-60*mV - v) + na * m**3 * h * (50*mV - v) + k * n**4 * (-90*mV - v) : amp/meter**2
    injected : amp (point current)
    """
    densities = {"leak": 0.05 * mS / cm**2, "na": 100 * mS / cm**2, "k": 30 * mS / cm**2}
    cell = b2.SpatialNeuron(
        shape,
        equations + _GATES,
        Cm=1 * uF / cm**2,
        Ri=100 * ohm * cm,
        method="exponential_euler",
        threshold_location=0,
        namespace=densities,
        **_CROSSING,
    )
    cell.v, cell.h, cell.injected[0] = -65 * mV, 1, 0.2 * nA
    return b2.Network(cell, b2.SpikeMonitor(cell, name="spikes")), 1 * second


#: Each takes a `scale` for its number of neurons or compartments, and so of synapses.
SCRIPTS: dict[str, Callable[..., Script]] = {
    each.__name__: each for each in (currents, hodgkin_huxley, stdp, nmda, compartments)
}


def main(name: str, device: str) -> None:
    """Print the seconds in the loop, as the device has them, and the number of spikes."""
    with tempfile.TemporaryDirectory() as folder:
        if device == "brianlearn":
            import brianlearn.device  # noqa: F401

            b2.set_device(device, threads=1)
        else:
            b2.set_device(device, directory=folder)
        b2.seed(0)
        network, duration = SCRIPTS[name]()
        network.run(duration, namespace={})
        found = {"loop": b2.device._last_run_time, "spikes": int(network["spikes"].num_spikes)}
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
