"""Figure 2: the hidden layer's weight update, in the same episode as figure 1."""

from fig01_output_rule import compute
from laboratory.drawing import mark_targets, panels, potential, signal
from laboratory.harness import Protocol, Tables
from matplotlib.figure import Figure


def draw(tables: Tables) -> Figure:
    trace = tables["trace"]
    figure, ((a, b, c), (d, e, f)) = panels(2, 3, width=3)
    a.vlines(trace["time_ms"][trace["input_spike"] > 0], 0, 1, "black")
    a.set(xlabel="Time (ms)", ylabel="Spikes", title="Input neuron", xlim=(0, 500), yticks=[])
    potential(b, trace, "hidden", "Hidden neuron")
    potential(c, trace, "output", "Output neuron")
    signal(d, trace, "input_psp_mv", r"$(X_i * \epsilon)$ (mV)", "PSP of the input spikes")
    double = r"$([Y_h (X_i * \epsilon)] * \epsilon)$ (mV²)"
    signal(e, trace, "double_mv2", double, "Double convolution")
    signal(f, trace, "hidden_change", r"$\Delta w_{hi}$", "Running weight change")
    mark_targets(f, trace)
    figure.legend(*c.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


PROTOCOL = Protocol(__file__, compute, draw, engine="brian2", runs=1)
if __name__ == "__main__":
    PROTOCOL.main()
