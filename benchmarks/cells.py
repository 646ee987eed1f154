"""Hodgkin and Huxley's cells with a loss on their voltage, as both Jaxley and we are given them.

A step is Jaxley's: the gates by exponential Euler, and then the voltage by backward Euler. Brian2's
`SpatialNeuron` steps so too. The two sides' losses and gradients can therefore be compared.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import brian2 as b2
import numpy as np
from brian2 import cm, ms, mV, nA, ohm, siemens, uF, um

import brianlearn as bl

DT, TARGET, REST = 0.025, -60.0, -65.0  # in ms and mV
CONDUCTANCES = {"gNa": 0.12, "gK": 0.036, "gLeak": 0.0003}  # in S/cm²
_UNIT = float(siemens / cm**2)
_VALUES = {f"cells.{name}": value * siemens / cm**2 for name, value in CONDUCTANCES.items()}
RADIUS, LENGTH, RESISTIVITY = 1.0, 10.0, 100.0  # a compartment's, in µm and Ω cm
#: A tree's branches each have so many compartments. This gives each branch's parent.
SEGMENTS, PARENTS = 20, [-1, *(k // 2 for k in range(24))]

_GATES = """
u = v / mV : 1
dm/dt = (1 / exprel(-(u + 40) / 10) * (1 - m) - 4 * exp(-(u + 65) / 18) * m) / ms : 1
dh/dt = (0.07 * exp(-(u + 65) / 20) * (1 - h) - h / (exp(-(u + 35) / 10) + 1)) / ms : 1
dn/dt = (0.1 / exprel(-(u + 55) / 10) * (1 - n) - 0.125 * exp(-(u + 65) / 80) * n) / ms : 1
"""
_BACKWARD_EULER = """
sodium = gNa * m**3 * h
potassium = gK * n**4
inward = sodium * 50*mV - potassium * 77*mV - gLeak * 54.3*mV + injected
v = (v * Cm / dt + inward) / (Cm / dt + sodium + potassium + gLeak)
"""
_MEMBRANE = """
Im = gNa * m**3 * h * (50*mV - v) + gK * n**4 * (-77*mV - v) + leak : amp/meter**2
leak = gLeak * (-54.3*mV - v) : amp/meter**2
injected : amp (point current)
"""


class Case(NamedTuple):
    """The loss is the mean of (v − TARGET)² in mV², over the cells and the steps. A tree gets its
    current in the first compartment, and is recorded there."""

    size: int
    is_tree: bool = False
    steps: int = 6000

    def currents(self) -> Any:
        """In nA."""
        return np.array([0.3]) if self.is_tree else np.linspace(0.005, 0.02, self.size)


#: Gives the loss, and its gradient as [conductance, compartment] or with one for all compartments.
Differentiated = Callable[[], tuple[float, Any]]
CASES = {
    "5 cells, three conductances": Case(5),
    "320 cells, three conductances": Case(320),
    "500 compartments, three conductances in each": Case(SEGMENTS * len(PARENTS), is_tree=True),
}


def network(case: Case, recorded: bool) -> b2.Network:
    """The group is "cells", which has a monitor "trace" if it is `recorded` and else a "loss"."""
    settings: dict[str, Any] = {"method": "exponential_euler", "dt": DT * ms, "name": "cells"}
    if case.is_tree:
        shape = {"diameter": 2 * RADIUS * um, "length": SEGMENTS * LENGTH * um, "n": SEGMENTS}
        branches = [b2.Cylinder(**shape) for _ in PARENTS]
        for number, parent in list(enumerate(PARENTS))[1:]:
            branches[parent][f"branch{number}"] = branches[number]
        own = "".join(f"{name} : siemens/meter**2\n" for name in CONDUCTANCES)
        settings |= {"Cm": uF / cm**2, "Ri": RESISTIVITY * ohm * cm}
        cells = b2.SpatialNeuron(branches[0], _GATES + _MEMBRANE + own, **settings)
        cells.injected[0] = case.currents()[0] * nA
    else:
        own = "".join(f"{name} : siemens/meter**2 (shared)\n" for name in CONDUCTANCES)
        own += "v : volt\ninjected : amp/meter**2\nloss : 1"
        cells = b2.NeuronGroup(case.size, _GATES + own, namespace={"Cm": uF / cm**2}, **settings)
        summing = "" if recorded else f"loss += (v / mV - {TARGET})**2"
        cells.run_regularly(summing + _BACKWARD_EULER, when="groups", order=1)
        cells.injected = case.currents() * nA / (2 * np.pi * RADIUS * LENGTH * um**2)
    cells.set_states({name: value * siemens / cm**2 for name, value in CONDUCTANCES.items()})
    cells.v, cells.m, cells.h, cells.n = REST * mV, 0.05, 0.6, 0.32
    if not recorded:
        return b2.Network(cells)
    return b2.Network(cells, b2.StateMonitor(cells, "v", 0 if case.is_tree else True, name="trace"))


def simulation(case: Case, recorded: bool) -> bl.Simulation:
    """On one core."""
    return bl.Simulation(network(case, recorded), case.steps * DT * ms, namespace={}, threads=1)


def differentiated(simulation: bl.Simulation, case: Case) -> tuple[float, Any]:
    """With the values given anew. The loss is worked out in NumPy from a recorded voltage, or else
    the model has summed it."""
    run, samples = simulation.run(_VALUES), case.steps * len(case.currents())
    if "trace.v" in run:
        error = np.asarray(run["trace.v"])
        error -= TARGET / 1000
        loss, scale = 1e6 * np.einsum("ij,ij", error, error), 2e6
        found = run.gradient({"trace.v": error}, list(_VALUES))
    else:
        loss, scale = run["cells.loss"].sum(), 1
        found = run.gradient({"cells.loss": 1}, list(_VALUES))
    gradient = np.array([np.ravel(each) for each in found.values()]) * _UNIT
    return float(loss / samples), gradient * scale / samples


def ours(case: Case, recorded: bool) -> Differentiated:
    """Ready to be called again and again."""
    return partial(differentiated, simulation(case, recorded), case)
