"""Simulate one layer for a whole episode. Nothing feeds back, so layers can take turns."""

from typing import Any, NamedTuple

from brianlearn.arrays import Floats
from brianlearn.compiled.jit import compiled, inlined
from brianlearn.compiled.lanes import (
    LANES,
    above_logarithms,
    load,
    lowest_bit,
    peek,
    splat,
    store,
    where,
)
from brianlearn.compiled.random import draw, escape_noise
from brianlearn.compiled.signals import deliver
from brianlearn.compiled.state import Events, LayerState

_OCTAVE = 2.0**23  # what doubling a float32 adds to its bit pattern
_LOG2_E = 1.4426950408889634


class Noise(NamedTuple):
    """Where one layer's noise comes from in one episode."""

    key: int
    supplied: Floats  # [episode, step, neuron], or no episodes
    episode: int
    first: int  # the layer's first column in `supplied`


@compiled
def simulate(source: Events, layer: LayerState, noise: Noise) -> None:
    """Fill in the layer's potentials and spikes."""
    deliver(source, layer)
    forget_spikes(layer)
    decay_m, decay_s, scale = splat(layer.decay_m), splat(layer.decay_s), splat(layer.psp_scale)
    reset = splat(layer.reset / layer.psp_scale)
    for block in range(0, layer.width, LANES):
        slow = fast = splat(0.0)
        for step in range(layer.steps):
            slot = step * layer.width + block
            arriving = load(layer.potential, slot)
            slow, fast = slow * decay_m + arriving, fast * decay_s + arriving
            fired = fire(layer, noise, step, block, (slow - fast) * scale)
            if fired:
                slow = slow + where(fired, reset)


@compiled
def forget_spikes(layer: LayerState) -> None:
    """Start the layer's list of spikes afresh."""
    layer.spikes.count[0] = 0
    for neuron in range(layer.size):
        layer.counts[neuron] = 0


@inlined
def fire(layer: LayerState, noise: Noise, step: int, block: int, potential: Any) -> int:
    """Keep four neurons' potentials, and list their spikes. Returns a bit for each that fired.

    A neuron fires if its noise is below its chance. The noise is at least its top 16 bits, so a
    neuron whose bound on the chance is below those cannot fire. Only the few others need the
    rest of their noise and an exponential, and the outcome is exactly that of the plain test.
    """
    slot, real = step * layer.width + block, min(LANES, layer.size - block)
    store(layer.potential, slot, potential)
    maybe, supplied = (1 << real) - 1, len(noise.supplied) > 0
    if not supplied:
        gain = layer.bound_slope * _LOG2_E * _OCTAVE
        # 127 is float32's bias, 16 the bits of noise, and 0.01 covers rounding to float32.
        offset = (layer.bound_offset * _LOG2_E + 127 + 16 + 0.01) * _OCTAVE
        bound = potential * splat(gain) + splat(offset)
        maybe &= above_logarithms(bound, draw(noise.key, slot >> 2))
    fired = 0
    while maybe:
        lane = lowest_bit(maybe)
        maybe &= maybe - 1
        if supplied:
            number = noise.supplied[noise.episode, step, noise.first + block + lane]
        else:
            number = escape_noise(noise.key, slot + lane)
        now = peek(layer.potential, slot + lane)
        before = peek(layer.potential, slot + lane - layer.width) if step else 0.0
        if number < layer.escape(layer.escape_settings, now, before)[0]:
            fired |= 1 << lane
            spikes = layer.spikes
            spikes.steps[spikes.count[0]], spikes.neurons[spikes.count[0]] = step, block + lane
            spikes.count[0] += 1
            layer.counts[block + lane] += 1
    return fired
