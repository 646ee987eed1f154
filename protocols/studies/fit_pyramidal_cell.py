"""Predict the spikes of a pyramidal cell, under a noisy current that was given nine times.

The recordings are the test sweeps of Pozzorini et al., PLoS Comput Biol 11 (2015), in
`data/gif_test` of pozzorin/GIFFittingToolbox. They are not part of this project. The first three
fifths of each sweep are fitted, by a leaky neuron with two adaptation currents and a moving
threshold.
"""

from itertools import permutations
from typing import Any

import numpy as np
from brian2 import Network, NeuronGroup, SpikeMonitor, TimedArray, ms, mV, nS, pA, pF
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies.fits import in_brian2, one_at_a_time, options

WINDOW_MS = 4
EQUATIONS = """
dv/dt = (gL * (-70*mV - v) - fast - slow + stimulus(t)) / C : volt (unless refractory)
dfast/dt = -fast / tau_fast : amp
dslow/dt = -slow / tau_slow : amp
dtheta/dt = (coupling * (v + 70*mV) - theta) / tau_theta : volt
"""
RESET = "v = Vr; fast += b_fast; slow += b_slow; theta += jump"
BOUNDS = {
    "gL": (2 * nS, 60 * nS),
    "C": (30 * pF, 600 * pF),
    "VT": (-65 * mV, -30 * mV),
    "Vr": (-75 * mV, -30 * mV),
    "b_fast": (0 * pA, 500 * pA),
    "tau_fast": (3 * ms, 50 * ms),
    "b_slow": (0 * pA, 100 * pA),
    "tau_slow": (50 * ms, 1000 * ms),
    "jump": (0 * mV, 40 * mV),
    "tau_theta": (3 * ms, 100 * ms),
    "coupling": (0, 1),
}


def coincidence_factor(model: Any, data: Any, length: float) -> float:
    """As Jolivet et al., J Neurosci Methods 169 (2008), define it. Times are in ms."""
    near = np.abs(data[:, None] - model).min(axis=1, initial=np.inf) <= WINDOW_MS
    chance = 2 * WINDOW_MS * len(model) / length
    return float((near.sum() - chance * len(data)) / (len(data) + len(model)) * 2 / (1 - chance))


def run(seed: int, engine: str, quick: bool, files: list[str]) -> dict[str, Any]:
    recording = bl.read_current_clamp(files)
    current, whole = recording.current.mean(axis=0), float(recording.duration / ms)
    cut, trains = 0.6 * whole, [each.times_ms for each in recording.spikes()]
    stimulus = {"stimulus": TimedArray(current, dt=recording.dt)}
    cell = NeuronGroup(
        1,
        EQUATIONS,
        threshold="v > VT + theta",
        reset=RESET,
        refractory=4 * ms,
        method="euler",
        name="cell",
    )
    cell.namespace, cell.v = {name: sum(pair) / 2 for name, pair in BOUNDS.items()}, -70 * mV
    monitor = SpikeMonitor(cell)
    network = Network(cell, monitor)

    early = [train[train < cut] * ms for train in trains]
    times = bl.losses.SpikeTimes("cell", early, window=WINDOW_MS * ms)
    fitted = bl.fit(
        network, cut * ms, learn=BOUNDS, losses=[times], namespace=stimulus, **options(seed, quick)
    )
    fitted.apply()

    (model,) = [monitor.t / ms for _ in in_brian2(network, whole * ms, [stimulus], quick)]
    late = [train[train >= cut] for train in trains]
    ours = np.mean([coincidence_factor(model[model >= cut], each, whole - cut) for each in late])
    own = np.mean([coincidence_factor(*pair, whole - cut) for pair in permutations(late, 2)])
    return {
        "model": ours,
        "cell": own,
        "share_percent": 100 * ours / own,
        "seconds": fitted.seconds,
    }


def compute(lab: Lab) -> Tables:
    if not lab.files:
        raise bl.InputError("Name the files of two sweeps or more that had the same current.")
    return {"runs": one_at_a_time(lab, run, [{"files": list(lab.files)}]).drop(columns="files")}


def draw(tables: Tables) -> Figure:
    runs = tables["runs"].assign(problem="Pyramidal cell")
    return dots(runs, "share_percent", "Coincidence factor (% of the cell's own)", ["problem"])


PROTOCOL = Protocol(__file__, compute, draw, takes_files="the sweeps' voltages and currents")
