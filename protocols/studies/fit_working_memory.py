"""Teach 80 neurons with short-term plasticity to say whether two cues were the same.

Each cue is a noisy current on one of two groups of channels for 100 ms, and 250 ms lie between
them. The answer is read in the 150 ms from the second cue's start. Only weights learn.
"""

from typing import Any

import brian2 as b2
import numpy as np
from brian2 import ms
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies.fits import in_brian2, one_at_a_time, options

CHANNELS, SIZE, DT, BIN = 8, 80, 1 * ms, 10 * ms
DURATION, ANSWER = 500 * ms, 350 * ms
NEURON = """
dv/dt = (0.8 + drive + synaptic - v) / (20*ms) : 1
dsynaptic/dt = -synaptic / (10*ms) : 1
drive : 1
"""
#: Facilitation and depression, as in Mongillo, Barak & Tsodyks, Science 319 (2008).
PLASTIC = """
w : 1
du/dt = (0.2 - u) / (1000*ms) : 1 (event-driven)
dx/dt = (1 - x) / (200*ms) : 1 (event-driven)
"""
RELEASE = "u += 0.2 * (1 - u); synaptic_post += w * u * x; x -= u * x"


def trials(count: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """The currents as [trial, time, channel], and whether the two cues are the same."""
    cues, currents = rng.integers(2, size=(2, count)), rng.normal(0, 0.2, (count, 50, CHANNELS))
    for cue, first in zip(cues, (0, 35), strict=True):
        currents[:, first : first + 10] += (np.arange(CHANNELS) % 2 == cue[:, None])[:, None]
    return currents, (cues[0] == cues[1]).astype(int)


def circuit(rng: np.random.Generator) -> tuple[b2.Network, b2.StateMonitor]:
    """The network with random weights, and a monitor of its readout."""
    clock = b2.Clock(DT)
    cues = b2.NeuronGroup(CHANNELS, "level = stimulus(t, i) : 1", clock=clock, name="cues")
    cells = b2.NeuronGroup(
        SIZE, NEURON, threshold="v > 1", reset="v = 0", method="euler", clock=clock, name="cells"
    )
    readout = b2.NeuronGroup(
        2, "dv/dt = -v / (20*ms) : 1", method="exact", clock=clock, name="readout"
    )
    inward = b2.Synapses(
        cues, cells, "w : 1\ndrive_post = w * level_pre : 1 (summed)", clock=clock, name="inward"
    )
    loops = b2.Synapses(cells, cells, PLASTIC, on_pre=RELEASE, clock=clock, name="loops")
    outward = b2.Synapses(
        cells, readout, "w : 1", on_pre="v_post += w", clock=clock, name="outward"
    )
    for synapses, share, spread in ((inward, 1, 0.4), (loops, 0.5, 1), (outward, 1, 0.1)):
        pairs = np.nonzero(rng.random((len(synapses.source), len(synapses.target))) < share)
        synapses.connect(i=pairs[0], j=pairs[1])
        synapses.w = rng.normal(0, spread, len(synapses))
    loops.u, loops.x, cells.v = 0.2, 1, rng.random(SIZE)
    monitor = b2.StateMonitor(readout, "v", record=True)
    return b2.Network(cues, cells, readout, inward, loops, outward, monitor), monitor


def run(seed: int, engine: str, quick: bool) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    network, monitor = circuit(rng)
    currents, same = trials(20 if quick else 1000, rng)
    fitted = bl.fit(
        network,
        DURATION,
        learn=["inward.w", "loops.w", "outward.w"],
        inputs={"stimulus": currents},
        losses=[bl.losses.Classes("readout.v", same, after=ANSWER)],
        namespace={"stimulus": b2.TimedArray(currents[0], dt=BIN)},
        **options(seed, quick),
    )
    fitted.apply()

    currents, same = trials(2 if quick else 200, rng)
    stimulus = b2.TimedArray(currents[0].copy(), dt=BIN)

    def namespaces() -> Any:
        for each in currents:  # one array for all, or Brian2 would compile for each
            stimulus.values[:] = each
            yield {"stimulus": stimulus}

    answers = [
        monitor.v[:, monitor.t >= ANSWER].mean(axis=1).argmax()
        for _ in in_brian2(network, DURATION, namespaces(), quick)
    ]
    return {
        "accuracy": 100 * np.mean(answers == same),
        "held_out_accuracy": fitted.scores["held_out"][0],
        "seconds": fitted.seconds,
    }


def compute(lab: Lab) -> Tables:
    return {"runs": one_at_a_time(lab, run)}


def draw(tables: Tables) -> Figure:
    runs = tables["runs"].assign(problem="Same or different")
    return dots(runs, "accuracy", "Accuracy on new trials (%)", ["problem"])


PROTOCOL = Protocol(__file__, compute, draw)
