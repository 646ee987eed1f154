"""Recover a leak conductance for each of the 30 branches of a generated cell.

The soma has two dendrites, which fork three times. Voltages are recorded with 0.1 mV of noise at
nine sites, the soma and one tip of each last fork, while a current steps at each site in turn.
"""

from typing import Any

import brian2 as b2
import numpy as np
from brian2 import cm, ms, msiemens, mV, nA, ohm, uF, um
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies.fits import in_brian2, one_at_a_time, options

PER_BRANCH = 4
#: The soma, and the first branch of each last fork, in the order in which Brian2 numbers them.
RECORDED = [0, 4, 7, 11, 14, 19, 22, 26, 29]
MEMBRANE = """
Im = gL * (-70*mV - v) : amp/meter**2
gL : siemens/meter**2 (constant)
I = stimulus(t, i) : amp (point current)
"""


def morphology(rng: np.random.Generator) -> b2.Morphology:
    """Its compartments are numbered branch by branch, after the soma's."""

    def fork(parent: b2.Morphology, depth: int) -> None:
        for name in ("left", "right") if depth < 4 else ():
            length, diameter = rng.uniform(150, 300) * um, 2 * 0.7**depth * um
            parent[name] = b2.Cylinder(diameter, n=PER_BRANCH, length=length)
            fork(parent[name], depth + 1)

    fork(soma := b2.Soma(20 * um), 0)
    return soma


def run(seed: int, engine: str, quick: bool) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    cell = b2.SpatialNeuron(
        morphology(rng),
        MEMBRANE,
        Cm=1 * uF / cm**2,
        Ri=150 * ohm * cm,
        method="exponential_euler",
        name="cell",
    )
    branch = (np.arange(len(cell)) + PER_BRANCH - 1) // PER_BRANCH  # the soma is 0
    truth = 0.2 * 4 ** rng.uniform(-1, 1, 31) * msiemens / cm**2
    cell.gL, cell.v = truth[branch], -70 * mV
    sites = PER_BRANCH * np.array(RECORDED)
    currents = np.zeros((len(sites), len(cell)))
    currents[np.arange(len(sites)), sites] = np.where(sites, 0.1, 0.5)
    stimulus = {"stimulus": b2.TimedArray(currents * nA, dt=30 * ms)}
    duration = (2 if quick else 30 * len(sites)) * ms
    monitor = b2.StateMonitor(cell, "v", record=sites)
    network = b2.Network(cell, monitor)
    (clean,) = [monitor.v[:] for _ in in_brian2(network, duration, [stimulus], quick)]
    recorded = clean + rng.normal(0, 0.1, clean.shape) * mV

    cell.gL = 0.2 * msiemens / cm**2
    fitted = bl.fit(
        network,
        duration,
        learn={"cell.gL": (0.01 * msiemens / cm**2, 2 * msiemens / cm**2)},
        tied={"cell.gL": branch},
        losses=[bl.losses.Traces("cell.v", recorded, neurons=sites)],
        namespace=stimulus,
        **options(seed, quick),
    )
    fitted.apply()

    (model,) = [monitor.v[:] for _ in in_brian2(network, duration, [stimulus], quick)]
    return {
        "correlation": np.corrcoef(cell.gL_[1::PER_BRANCH], np.asarray(truth[1:]))[0, 1],
        "rms_mv": float(np.sqrt(np.mean(((model - recorded) / mV) ** 2))),
        "undetermined": len(set(branch[fitted.undetermined.get("cell.gL", [])])),
        "seconds": fitted.seconds,
    }


def compute(lab: Lab) -> Tables:
    return {"runs": one_at_a_time(lab, run)}


def draw(tables: Tables) -> Figure:
    runs = tables["runs"].assign(problem="30 branches")
    return dots(runs, "correlation", "Correlation with the true conductances", ["problem"])


PROTOCOL = Protocol(__file__, compute, draw)
