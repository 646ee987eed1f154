"""Scaling, the optimiser and the limits: the compiled twin of `Supervisor.learn`."""

from typing import Any, NamedTuple

from brianlearn.arrays import Floats
from brianlearn.compiled.jit import compiled
from brianlearn.compiled.lanes import LANES, load, minimum, splat, store
from brianlearn.compiled.state import LayerState, Trained


class Learning(NamedTuple):
    """A rule as compiled code sees it. Each part is a pointer and its settings."""

    on: bool
    objective: Any
    objective_settings: Floats
    credit: Any
    credit_settings: Floats
    optimiser: Any
    optimiser_settings: Floats
    memory: Floats
    batch: int
    fewest: float
    most: float
    strength: float


@compiled
def update(layer: LayerState, rule: Learning, hidden: bool, episode: int, factor: float) -> None:
    """Take in an episode whose gradient has been added, and update the layer if it ends a batch."""
    if hidden:
        for neuron in range(layer.size):
            count = layer.counts[neuron]
            layer.shortfall[neuron] += min(max(count, rule.fewest), rule.most) - count
    if (episode + 1) % rule.batch:
        return
    weights, updates = layer.weights.values, (episode + 1) // rule.batch
    for neuron in range(layer.size):
        if layer.shortfall[neuron] != 0:
            share = factor * rule.strength / rule.batch * layer.shortfall[neuron]
            layer.shortfall[neuron] = 0
            for channel in range(len(weights)):
                weights[channel, neuron] += share * abs(weights[channel, neuron])
    _step(layer.weights, rule, factor, updates)
    if layer.delays.rate != 0:
        _step(layer.delays, rule, factor, updates)
        for channel in range(len(weights)):
            for neuron in range(layer.size):
                steps = min(int(layer.delays.values[channel, neuron] / layer.dt + 0.5), layer.steps)
                layer.slots[channel, neuron] = steps * layer.width + neuron


@compiled
def _step(trained: Trained, rule: Learning, factor: float, updates: int) -> None:
    values, change = trained.values, trained.gradient
    if trained.rate != 0:
        rule.optimiser(rule.optimiser_settings, trained, rule.batch, updates)
    zero, upper, depth = splat(0.0), splat(trained.upper), splat(-trained.lower)
    rate = splat(factor * trained.rate / rule.batch)
    for n in range(0, values.size, LANES):
        # In this order of arguments a NaN stays a NaN, for the health check to find.
        capped = minimum(upper, load(values, n) + rate * load(change, n))
        store(values, n, zero - minimum(depth, zero - capped))
        store(change, n, zero)
