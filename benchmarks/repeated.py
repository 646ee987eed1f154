"""A thousand short runs with a change between them, on the device and on Brian2's Cython target."""

import time
from functools import partial

import brian2 as b2
import numpy as np
from brian2 import ms

from benchmarks.report import Way, apart, best_of, table
from benchmarks.scripts import currents

RUNS, ROUNDS = 1000, 2


def small() -> b2.Network:
    """100 neurons with delayed synapses and two monitors"""
    equations = "dv/dt = (drive - v) / (10*ms) : 1 (unless refractory)\ndrive : 1"
    spiking = {"threshold": "v > 1", "reset": "v = 0", "refractory": 2 * ms}
    cells = b2.NeuronGroup(100, equations, method="exact", name="cells", **spiking)
    synapses = b2.Synapses(cells, cells, on_pre="v += 0.01")
    synapses.connect("(i + 3 * j) % 10 == 0")
    synapses.delay, cells.v = "(j % 4) * ms", "i / 100."
    return b2.Network(
        cells, synapses, b2.SpikeMonitor(cells, name="spikes"), b2.StateMonitor(cells, "v", 0)
    )


def _timed(device: str, large: bool) -> Way:
    """The seconds for all runs. It prints the spikes, which show that both do the same work."""
    if device == "brianlearn":
        import brianlearn.device  # noqa: F401

        b2.set_device(device, threads=1)
    b2.prefs.codegen.target = "cython"
    b2.seed(0)
    network = currents()[0] if large else small()
    cells = network["spikes"].source
    network.run(0 * ms, namespace={})
    network.store()

    def seconds() -> float:
        network.restore()
        started = time.perf_counter()
        for change in np.sin(np.arange(RUNS)):
            if large:
                cells.fast_[:] += 1e-3 * change
            else:
                cells.drive = 1.5 + change
            network.run(10 * ms, namespace={})
        taken = time.perf_counter() - started
        print(f"{len(cells):,} neurons on {device}: {network['spikes'].num_spikes:,} spikes")
        return taken

    return seconds


def repeated() -> None:
    """Milliseconds for each run of 10 ms, with the change before it."""
    rows = []
    for large, script in enumerate((small, currents)):
        way = partial(apart, _timed, warming=False)
        with way("runtime", large) as theirs, way("brianlearn", large) as ours:
            cython, device = best_of({0: theirs, 1: ours}, ROUNDS).values()
        times = (f"{1000 * each / RUNS:.3g}" for each in (cython, device))
        rows.append([str(script.__doc__), *times, f"{cython / device:.0f}×"])
    table(["ms per run", "Cython", "Ours", "Faster"], rows)
