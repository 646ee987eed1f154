"""Recover eight parameters of a Hodgkin-Huxley neuron from 300 ms of voltage with 1 mV of noise.

Each conductance's bounds are a hundredfold apart, and lie at random about the truth.
"""

from typing import Any

import numpy as np
from brian2 import Network, NeuronGroup, StateMonitor, TimedArray, ms, mV, nA, nS, pF, uS
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies.fits import HODGKIN_HUXLEY, in_brian2, one_at_a_time, options

TRUTH = {"gNa": 20 * uS, "gK": 6 * uS, "gL": 10 * nS, "C": 200 * pF}
TRUTH |= {"ENa": 50 * mV, "EK": -90 * mV, "EL": -65 * mV, "VT": -63 * mV}
BOUNDS = {"C": (50 * pF, 500 * pF), "ENa": (30 * mV, 70 * mV), "EK": (-110 * mV, -70 * mV)}
BOUNDS |= {"EL": (-85 * mV, -50 * mV), "VT": (-70 * mV, -45 * mV)}


def run(seed: int, engine: str, quick: bool) -> dict[str, Any]:
    rng, duration = np.random.default_rng(seed), (20 if quick else 300) * ms
    steps = {"stimulus": TimedArray(rng.uniform(-0.3, 0.8, 15) * nA, dt=20 * ms)}
    cell = NeuronGroup(1, HODGKIN_HUXLEY, method="exponential_euler", dt=0.025 * ms, name="cell")
    cell.v, cell.h = -65 * mV, 1
    monitor = StateMonitor(cell, "v", record=True)
    network = Network(cell, monitor)
    cell.namespace = dict(TRUTH)
    (clean,) = [monitor.v[:] for _ in in_brian2(network, duration, [steps], quick)]
    recorded = clean + rng.normal(0, 1, clean.shape) * mV

    lowest = {name: TRUTH[name] / 100 ** rng.uniform(0.1, 0.9) for name in ("gNa", "gK", "gL")}
    learn = BOUNDS | {name: (low, 100 * low) for name, low in lowest.items()}
    cell.namespace = {
        name: low + (high - low) * rng.random() for name, (low, high) in learn.items()
    }
    traces = bl.losses.Traces("cell.v", recorded)
    fitted = bl.fit(
        network, duration, learn=learn, losses=[traces], namespace=steps, **options(seed, quick)
    )
    fitted.apply()

    (model,) = [monitor.v[:] for _ in in_brian2(network, duration, [steps], quick)]
    errors = [abs(float(cell.namespace[name] / true) - 1) for name, true in TRUTH.items()]
    return {
        "worst_error_percent": 100 * max(errors),
        "rms_mv": float(np.sqrt(np.mean(((model - recorded) / mV) ** 2))),
        "undetermined": len(fitted.undetermined),
        "seconds": fitted.seconds,
    }


def compute(lab: Lab) -> Tables:
    return {"runs": one_at_a_time(lab, run)}


def draw(tables: Tables) -> Figure:
    runs = tables["runs"].assign(problem="Hodgkin-Huxley")
    return dots(runs, "worst_error_percent", "Error of the worst parameter (%)", ["problem"])


PROTOCOL = Protocol(__file__, compute, draw)
