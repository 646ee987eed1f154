"""A layer's neurons and synapses as ordinary Brian2 objects."""

from typing import Any

import numpy as np
from brian2 import NeuronGroup, Synapses
from brian2.stateupdaters.exact import exact

from brianlearn.arrays import Ints
from brianlearn.engines.brian import equations as code
from brianlearn.engines.brian.target import uncompiled
from brianlearn.model.layer import Layer
from brianlearn.model.neuron import Neuron


def constants(neuron: Neuron) -> dict[str, Any]:
    """A neuron's constants, under the paper's names."""
    return {
        "epsilon_0": neuron.psp_scale,
        "kappa_0": neuron.reset,
        "tau_m": neuron.tau_m,
        "tau_s": neuron.tau_s,
        "theta": neuron.threshold,
        **neuron.escape.expression()[1],
    }


def neurons(
    neuron: Neuron,
    size: int,
    noise: str,
    *,
    model: str = "",
    each_step: str = "",
    reset: str = "",
    namespace: dict[str, Any],
    **options: Any,
) -> NeuronGroup:
    """A group that fires when the expression `noise` is below ρ dt, with any code added to it."""
    rate = neuron.escape.expression()[0]
    if "u_before" in rate:
        model, each_step = lines(model, code.EARLIER), lines(code.KEEP_EARLIER, each_step)

    # Each code object costs microseconds per step and seconds to compile, so `each_step` rides
    # along with the integration.
    def method(equations: Any, variables: Any = None, method_options: Any = None) -> str:
        return lines(exact(equations, variables), each_step)

    group = NeuronGroup(
        size,
        lines(code.NEURON.format(rate=rate), model),
        threshold=code.THRESHOLD.format(noise=noise),
        reset=lines(code.RESET, reset),
        method=method,
        namespace=constants(neuron) | namespace,
        **options,
    )
    # A monitor in its default slot then sees the very potential that is tested in that step.
    group.state_updater.when = "before_start"
    return group


def connect(synapses: Synapses, layer: Layer, copies: int = 1) -> Ints:
    """Make each copy's synapses in the order of the flattened weights. Returns their sources."""
    copy, neuron, channel = np.indices((copies, *layer.weights.shape)).reshape(3, -1)
    sources = copy * layer.input_size + channel % layer.input_size
    with uncompiled(synapses):
        synapses.connect(i=sources, j=copy * layer.size + neuron)
    return sources


def lines(*pieces: str) -> str:
    """Pieces of Brian2 code as one."""
    return "\n".join(piece.strip() for piece in pieces if piece.strip())
