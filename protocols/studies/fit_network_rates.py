"""Tune six shared drives and weights of 1,000 noisy neurons to two rates and an irregularity."""

from typing import Any

import brian2 as b2
import numpy as np
from brian2 import Hz, ms, mV, second
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies.fits import in_brian2, one_at_a_time, options

TARGETS = {"E_hz": 5, "I_hz": 12, "cv": 0.8}
BOUNDS = dict.fromkeys(["mu_E", "mu_I"], (5 * mV, 30 * mV))
BOUNDS |= dict.fromkeys(["w_EE", "w_EI"], (0.02 * mV, 1 * mV))
BOUNDS |= dict.fromkeys(["w_IE", "w_II"], (0.1 * mV, 5 * mV))


def run(seed: int, engine: str, quick: bool) -> dict[str, Any]:
    b2.seed(seed)
    duration, groups = (0.1 if quick else 2) * second, {}
    for name, size in (("E", 800), ("I", 200)):
        equation = (
            f"dv/dt = (mu_{name} - v) / tau + 3*mV * xi * sqrt(2 / tau) : volt (unless refractory)"
        )
        groups[name] = b2.NeuronGroup(
            size,
            equation,
            threshold="v > 20*mV",
            reset="v = 10*mV",
            refractory=2 * ms,
            method="euler",
            name=name,
        )
        groups[name].v = np.random.uniform(0, 20, size) * mV
    monitors = {name: b2.SpikeMonitor(group) for name, group in groups.items()}
    network = b2.Network(*groups.values(), *monitors.values())
    for source, target in ("EE", "EI", "IE", "II"):
        code = f"v {'+' if source == 'E' else '-'}= w_{source}{target}"
        synapses = b2.Synapses(groups[source], groups[target], on_pre=code, delay=1.5 * ms)
        pairs = np.nonzero(np.random.rand(len(groups[source]), len(groups[target])) < 0.1)
        synapses.connect(i=pairs[0], j=pairs[1])
        network.add(synapses)

    losses = [
        bl.losses.Rates("E", TARGETS["E_hz"] * Hz),
        bl.losses.Rates("I", TARGETS["I_hz"] * Hz),
        bl.losses.Irregularity("E", TARGETS["cv"]),
    ]
    namespace = {"tau": 20 * ms} | {name: low for name, (low, _) in BOUNDS.items()}
    fitted = bl.fit(
        network, duration, learn=BOUNDS, losses=losses, namespace=namespace, **options(seed, quick)
    )
    fitted.apply()

    found: dict[str, float] = {}
    for _ in in_brian2(network, duration, [{"tau": 20 * ms}], quick):
        found = {
            f"{name}_hz": float(np.mean(each.count) / duration) for name, each in monitors.items()
        }
        intervals = [np.diff(train / ms) for train in monitors["E"].spike_trains().values()]
        found["cv"] = np.mean(
            [each.std() / each.mean() for each in intervals if len(each) > 1] or [0]
        )
    worst = max(abs(found[name] / target - 1) for name, target in TARGETS.items())
    return {**found, "worst_error_percent": 100 * worst, "seconds": fitted.seconds}


def compute(lab: Lab) -> Tables:
    return {"runs": one_at_a_time(lab, run)}


def draw(tables: Tables) -> Figure:
    runs = tables["runs"].assign(problem="1,000 neurons")
    return dots(runs, "worst_error_percent", "Error of the worst target (%)", ["problem"])


PROTOCOL = Protocol(__file__, compute, draw)
