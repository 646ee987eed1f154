"""Fit the five example traces of brian2modelfitting, within that example's bounds.

The traces are its `examples/input_traces_hh.csv` and `output_traces_hh.csv`, which are not part of
this project. Where brian2modelfitting can be imported, it is run too: its search, and then its
refinement with exact gradients.
"""

import time
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Network, NeuronGroup, StateMonitor, TimedArray, amp, ms, mV, nS, pF, uS
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies.fits import HODGKIN_HUXLEY, in_brian2, one_at_a_time, options

DT = 0.01 * ms
FIXED = {"EL": -65 * mV, "EK": -90 * mV, "ENa": 50 * mV, "VT": -63 * mV}
BOUNDS = {"gL": (1 * nS, 100 * nS), "gNa": (2 * uS, 200 * uS), "gK": (0.6 * uS, 60 * uS)}
BOUNDS |= {"C": (20 * pF, 400 * pF)}


def run(seed: int, engine: str, quick: bool, tool: str, traces: Any) -> dict[str, Any]:
    currents, voltages = traces[0] * amp, traces[1] * mV
    duration = currents.shape[1] * DT
    cell = NeuronGroup(1, HODGKIN_HUXLEY, method="exponential_euler", dt=DT, name="cell")
    cell.namespace, cell.v = FIXED | {name: low for name, (low, _) in BOUNDS.items()}, FIXED["EL"]
    monitor = StateMonitor(cell, "v", record=True)
    network = Network(cell, monitor)
    trials = [{"stimulus": TimedArray(current, dt=DT)} for current in currents]

    began = time.perf_counter()
    if tool == "brianlearn":
        bl.fit(
            network,
            duration,
            learn=BOUNDS,
            inputs={"stimulus": currents},
            losses=[bl.losses.Traces("cell.v", voltages)],
            namespace=trials[0],
            **options(seed, quick),
        ).apply()
    else:
        cell.namespace = FIXED | by_the_rival(seed, currents, voltages)
    seconds = time.perf_counter() - began

    model = [monitor.v[0] / mV for _ in in_brian2(network, duration, trials, quick)]
    return {"rms_mv": float(np.sqrt(np.mean((model - traces[1]) ** 2))), "seconds": seconds}


def by_the_rival(seed: int, currents: Any, voltages: Any) -> dict[str, Any]:
    """With the numbers of rounds and samples that its tutorial has."""
    import brian2modelfitting as rival

    np.random.seed(seed)
    equations = HODGKIN_HUXLEY.replace("stimulus(t)", "I") + "C : farad (constant)\n"
    equations += "\n".join(f"{name} : siemens (constant)" for name in ("gL", "gNa", "gK"))
    fitter = rival.TraceFitter(
        model=rival.fitter.Equations(equations, **FIXED),
        input={"I": currents},
        output={"v": voltages},
        dt=DT,
        n_samples=100,
        param_init={"v": FIXED["EL"]},
        method="exponential_euler",
    )
    bounds = {name: list(pair) for name, pair in BOUNDS.items()}
    fitter.fit(rival.NevergradOptimizer(), rival.MSEMetric(), n_rounds=10, callback=None, **bounds)
    return dict(fitter.refine(callback=None, calc_gradient=True)[0])


def compute(lab: Lab) -> Tables:
    if len(lab.files) != 2:
        raise bl.InputError("Name the table of currents, and that of voltages.")
    traces = np.array([pd.read_csv(path, index_col=0) for path in lab.files])
    tools = ["brianlearn", "brian2modelfitting"]
    points = [{"tool": tool, "traces": traces} for tool in tools if find_spec(tool)]
    return {"runs": one_at_a_time(lab, run, points).drop(columns="traces")}


def draw(tables: Tables) -> Figure:
    return dots(tables["runs"], "seconds", "Time for the fit (s)", ["tool"])


PROTOCOL = Protocol(__file__, compute, draw, takes_files="the currents and the voltages")
