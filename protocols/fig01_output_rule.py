"""Figure 1: the output layer's weight update, during one episode of early learning."""

from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms, mV
from fig03_single_mapping import five_spike_task
from laboratory.drawing import mark_targets, panels, potential, signal
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl


def run(seed: int, engine: str, episodes: int) -> dict[str, Any]:
    """Train a little, then follow the strongest path from an input to the output."""
    task = five_spike_task(seed)
    model = bl.train(
        bl.network(seed=seed), task, episodes, engine=engine, seed=seed, progress=False
    ).model
    # The standalone engine cannot be watched, and gives the same episode as the runtime one.
    trace = bl.record(model, task, engine=engine.replace("standalone", "brian2"), seed=seed)
    hidden, output = trace.layers
    h = np.argmax(model.layers[1].weights[0] * (hidden.spikes.counts() > 0))
    i = np.argmax(hidden.eligibility[:, h].sum(axis=0))

    def train_of(spikes: bl.Spikes, neuron: Any) -> Any:
        return np.bincount(spikes.times_ms[spikes.indices == neuron].astype(int), minlength=500)

    return {
        "time_ms": trace.times / ms,
        "target": train_of(trace.target, 0),
        "input_spike": train_of(trace.input, i),
        "hidden_spike": train_of(hidden.spikes, h),
        "output_spike": train_of(output.spikes, 0),
        "hidden_mv": hidden.potential[:, h] / mV,
        "output_mv": output.potential[:, 0] / mV,
        "input_psp_mv": hidden.psp[:, h, i] / mV,
        "hidden_psp_mv": output.psp[:, 0, h] / mV,
        "double_mv2": hidden.eligibility[:, h, i] / mV**2,
        "hidden_change": hidden.weight_change[:, h, i],
        "output_change": output.weight_change[:, 0, h],
    }


def compute(lab: Lab) -> Tables:
    signals = lab.sweep(run, [{"episodes": lab.episodes(150)}], seeds=1).iloc[0]
    return {"trace": pd.DataFrame(signals.drop(["engine", "episodes", "seed"]).to_dict())}


def draw(tables: Tables) -> Figure:
    trace = tables["trace"]
    figure, ((a, b), (c, d)) = panels(2, 2)
    potential(a, trace, "hidden", "Hidden neuron")
    potential(b, trace, "output", "Output neuron")
    signal(c, trace, "hidden_psp_mv", r"$(Y_h * \epsilon)$ (mV)", "PSP of the hidden spikes")
    signal(d, trace, "output_change", r"$\Delta w_{oh}$", "Running weight change")
    mark_targets(d, trace)
    figure.legend(*b.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


PROTOCOL = Protocol(__file__, compute, draw, engine="brian2", runs=1)
if __name__ == "__main__":
    PROTOCOL.main()
