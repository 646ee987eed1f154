"""A trained network as ordinary objects in the user's own Brian2 simulation."""

from typing import Any, NamedTuple

from brian2 import NeuronGroup, SpikeSource, Synapses, ms

from brianlearn import checks
from brianlearn.arrays import nearest_steps
from brianlearn.engines.brian import equations as code
from brianlearn.engines.brian import groups
from brianlearn.errors import InputError
from brianlearn.model.model import Model


class BrianObjects(NamedTuple):
    """A group for each layer and the synapses into each. `Network.add` takes the whole of it."""

    layers: list[NeuronGroup]
    synapses: list[Synapses]

    @property
    def output(self) -> NeuronGroup:
        """The last layer."""
        return self.layers[-1]


def to_brian(model: Model, source: Any) -> BrianObjects:
    """The model driven by `source`, a Brian2 group with one neuron for each input.

    It runs without pause or learning, at the model's time step, on Brian2's own random numbers.
    """
    checks.instance("model", model, Model)
    checks.instance("source", source, SpikeSource)
    if len(source) != model.sizes[0]:
        raise InputError(
            f"source: must have {model.sizes[0]} neurons, one for each of the model's inputs "
            f"(got {len(source)})"
        )
    made = BrianObjects([], [])
    for name, layer in zip(model.layer_names, model.layers, strict=True):
        group = groups.neurons(
            layer.neuron, layer.size, "rand()", namespace={}, dt=model.dt, name=f"learned_{name}*"
        )
        synapses = Synapses(
            source,
            group,
            code.SYNAPSE,
            on_pre=code.DELIVER.format(spikes=1, weight="w"),
            namespace={"epsilon_0": layer.neuron.psp_scale},
            clock=group.clock,
            name=f"learned_{name}_synapses*",
        )
        groups.connect(synapses, layer)
        synapses.w = layer.weights.ravel()
        synapses.delay = nearest_steps(layer.delays_ms.ravel(), float(model.dt / ms)) * model.dt
        made.layers.append(group)
        made.synapses.append(synapses)
        source = group
    return made
