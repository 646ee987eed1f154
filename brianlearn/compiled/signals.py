"""Move signals through a layer's synapses: spikes forwards, and errors backwards.

The gradient Σ_t error(t) (X ∗ ε)(t) is found by filtering the error backwards in time with ε,
once per layer, and summing the result at the times when the spikes of X arrive.
"""

from brianlearn.arrays import Floats
from brianlearn.compiled.jit import compiled, inlined
from brianlearn.compiled.lanes import LANES, add_at, load, peek, splat, store
from brianlearn.compiled.state import Events, LayerState, Trial


@compiled
def clear(array: Floats) -> None:
    """Set a padded array to zero."""
    for offset in range(0, array.size, LANES):
        store(array, offset, splat(0.0))


@compiled
def deliver(source: Events, layer: LayerState) -> None:
    """Fill `layer.potential` with the summed weight that arrives in each step."""
    weights, slots, drive, width = layer.weights.values, layer.slots, layer.potential, layer.width
    clear(drive)
    for first in range(0, len(weights), layer.sources):
        for k in range(source.count[0]):
            now, row = peek(source.steps, k) * width, (first + peek(source.neurons, k)) * width
            if layer.delayed:
                for n in range(row, row + layer.size):
                    add_at(drive, now + peek(slots, n), peek(weights, n))
            else:
                for n in range(0, width, LANES):
                    store(drive, now + n, load(drive, now + n) + load(weights, row + n))


@compiled
def filter_backwards(layer: LayerState) -> None:
    """Replace error(t) by Σ_s error(t + s) ε(s)."""
    error, width = layer.error, layer.width
    decay_m, decay_s, scale = splat(layer.decay_m), splat(layer.decay_s), splat(layer.psp_scale)
    for block in range(0, width, LANES):
        slow = fast = splat(0.0)
        for slot in range((layer.steps - 1) * width + block, -1, -width):
            now = load(error, slot)
            slow, fast = slow * decay_m + now, fast * decay_s + now
            store(error, slot, (slow - fast) * scale)


@compiled
def collect(source: Events, layer: LayerState) -> None:
    """Add the filtered error at each arrival to that synapse's gradient."""
    gradient, slots, error, width = layer.weights.gradient, layer.slots, layer.error, layer.width
    for first in range(0, len(gradient), layer.sources):
        for k in range(source.count[0]):
            now, row = peek(source.steps, k) * width, (first + peek(source.neurons, k)) * width
            if layer.delayed:
                for n in range(row, row + layer.size):
                    add_at(gradient, n, peek(error, now + peek(slots, n)))
            else:
                for n in range(0, width, LANES):
                    store(gradient, row + n, load(gradient, row + n) + load(error, now + n))
    if layer.delays.rate != 0:
        _collect_for_delays(source, layer)


@compiled
def _collect_for_delays(source: Events, layer: LayerState) -> None:
    """A delay's gradient is the weight times the slope of the filtered error at each arrival."""
    weights, error, width = layer.weights.values, layer.error, layer.width
    for first in range(0, len(weights), layer.sources):
        for k in range(source.count[0]):
            now, row = peek(source.steps, k) * width, (first + peek(source.neurons, k)) * width
            for n in range(row, row + layer.size):
                slot = now + peek(layer.slots, n)
                earlier = slot - width if slot >= width else slot
                change = peek(error, slot + width) - peek(error, earlier)
                add_at(layer.delays.gradient, n, peek(weights, n) * change * (0.5 / layer.dt))


@inlined
def through_escape(layer: LayerState, step: int, neuron: int, amount: float) -> None:
    """Add to the error: `amount` times the slope of the log of this step's chance of a spike."""
    if layer.exponential:
        add_at(layer.error, step * layer.width + neuron, amount * layer.bound_slope)
        return
    before = layer.potential[step - 1, neuron] if step else 0.0
    _, now, earlier = layer.escape(layer.escape_settings, layer.potential[step, neuron], before)
    layer.error[step, neuron] += amount * now
    if step:
        layer.error[step - 1, neuron] += amount * earlier


@compiled
def add_spike_error(output: LayerState, trial: Trial, amount: float) -> None:
    """Add `amount` × (target spikes − output spikes) to the error."""
    targets, first = trial.targets, trial.label * output.size
    for k in range(targets.starts[first], targets.starts[first + output.size]):
        output.error[targets.steps[k], targets.neurons[k]] += amount
    for k in range(output.spikes.count[0]):
        output.error[output.spikes.steps[k], output.spikes.neurons[k]] -= amount
