"""Learning in the paper's kernel: the rule's parts, and the twin of `Supervisor.learn`."""

from collections.abc import Callable
from typing import Any

from brianlearn.compiled.machine import routine
from brianlearn.compiled.state import LANES, LayerState, Trained, Trial
from brianlearn.compiled.tracing import DOUBLE, WORD, Array, Value, loop, maximum, minimum, when


@routine
def apply(_: Value, *arguments: Any, part: Callable[..., None]) -> None:
    """The twin of an objective or of a credit assignment."""
    part(*arguments)


@routine
def tally(
    _: Value, shortfall: Array, counts: Array, size: Value, fewest: Value, most: Value
) -> None:
    """Add how far each neuron's spikes were from the bounds of synaptic scaling."""
    for neuron in loop(0, size):
        count = counts[neuron].to(DOUBLE)
        shortfall[neuron] += (minimum(maximum(count, fewest), most) - count).to(shortfall.kind)


@routine
def update(
    _: Value,
    layer: LayerState,
    trial: Trial,
    batch: Value,
    strength: Value,
    settings: Array,
    *,
    optimiser: Callable[..., None],
) -> None:
    """At the end of a batch: scaling, the optimiser and the limits."""
    weights, size, factor = layer.weights.values, layer.channels * layer.width, trial.factor[0]
    episodes, updates = batch.to(DOUBLE), ((trial.episode[0] + 1) // batch).to(DOUBLE)
    for neuron in loop(0, layer.size):
        with when(layer.shortfall[neuron].differs(0)):
            share = factor * strength / episodes * layer.shortfall[neuron]
            layer.shortfall[neuron] = 0
            for n in loop(neuron, size, layer.width):
                weights[n] += share * abs(weights[n])

    def step(trained: Trained) -> None:
        with when(trained.rate.differs(0)):
            optimiser(settings, trained, size, layer.width, episodes, updates)
        for n in loop(0, size, LANES):
            own = n, LANES
            moved = trained.values[own] + factor * trained.rate / episodes * trained.gradient[own]
            # In this order of arguments a NaN stays a NaN, for the health check to find.
            trained.values[own] = maximum(trained.lower, minimum(trained.upper, moved))
            trained.gradient[own] = 0

    step(layer.weights)
    if layer.moving:
        step(layer.delays)
        for row in loop(0, size, layer.width):
            for neuron in loop(0, layer.size):
                steps = maximum(layer.delays.values[row + neuron] / layer.dt + 0.5, 0)
                steps = minimum(steps, layer.steps.to(DOUBLE)).to(WORD)
                layer.slots[row + neuron] = steps * layer.width + neuron
