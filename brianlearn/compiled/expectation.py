"""The −ρ(t) term of the log-likelihood's gradient."""

from brianlearn.compiled.jit import compiled
from brianlearn.compiled.lanes import LANES, above, exp, load, minimum, splat, store, where
from brianlearn.compiled.signals import through_escape
from brianlearn.compiled.state import LayerState

#: A chance below e⁻⁴⁰ = 4e-18 is lost in the rounding of any weight that it could change.
NEGLIGIBLE = -40.0


@compiled
def subtract_expected(layer: LayerState, amount: float) -> None:
    """Take `amount` times each step's chance of a spike from the error, through the escape rate."""
    if not layer.exponential:
        for neuron in range(layer.size):
            before = 0.0
            for step in range(layer.steps):
                now = layer.potential[step, neuron]
                chance = layer.escape(layer.escape_settings, now, before)[0]
                through_escape(layer, step, neuron, -amount * chance)
                before = now
        return
    slope, offset = splat(layer.bound_slope), splat(layer.bound_offset)
    factor = splat(amount * layer.bound_slope)
    for block in range(0, layer.width, LANES):
        real = (1 << min(LANES, layer.size - block)) - 1
        for slot in range(block, layer.steps * layer.width, layer.width):
            exponent = load(layer.potential, slot) * slope + offset
            matter = above(exponent, splat(NEGLIGIBLE)) & real
            if matter:
                chance = where(matter, exp(minimum(exponent, splat(0.0))))
                store(layer.error, slot, load(layer.error, slot) - chance * factor)
