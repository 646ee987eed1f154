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
    reset, end = splat(layer.reset / layer.psp_scale), layer.steps * layer.width
    for block in range(0, layer.width, LANES):
        slow = fast = splat(0.0)
        slot = block
        while slot < end:
            # The steps in which nobody may fire get a loop of their own, free of calls, so that
            # all it needs stays in registers.
            maybe = 0
            while slot < end and not maybe:
                arriving = load(layer.potential, slot)
                slow, fast = slow * decay_m + arriving, fast * decay_s + arriving
                maybe = may_fire(layer, noise, slot, block, (slow - fast) * scale)
                slot += layer.width
            slow = slow + where(fire(layer, noise, slot - layer.width, block, maybe), reset)


@compiled
def forget_spikes(layer: LayerState) -> None:
    """Start the layer's list of spikes afresh."""
    layer.spikes.count[0] = 0
    for neuron in range(layer.size):
        layer.counts[neuron] = 0


@inlined
def may_fire(layer: LayerState, noise: Noise, slot: int, block: int, potential: Any) -> int:
    """Keep four neurons' potentials, and return a bit for each that needs the full spike test.

    A neuron fires if its noise is below its chance. The noise is at least its top 16 bits, so a
    neuron whose bound on the chance is below those cannot fire. Only the few others need the
    rest of their noise and an exponential, and the outcome is exactly that of the plain test.
    """
    store(layer.potential, slot, potential)
    gain = layer.bound_slope * _LOG2_E * _OCTAVE
    # 127 is float32's bias, 16 the bits of noise, and 0.01 covers rounding to float32.
    offset = (layer.bound_offset * _LOG2_E + 127 + 16 + 0.01) * _OCTAVE
    if len(noise.supplied):
        gain, offset = 0.0, 1e30
    maybe = above_logarithms(potential * splat(gain) + splat(offset), draw(noise.key, slot >> 2))
    return maybe & ((1 << min(LANES, layer.size - block)) - 1)


@inlined
def fire(layer: LayerState, noise: Noise, slot: int, block: int, maybe: int) -> int:
    """Test the neurons that may fire, and list their spikes. Returns a bit for each that fired."""
    fired, spikes = 0, layer.spikes
    while maybe:
        lane, step = lowest_bit(maybe), int((slot - block) * (1 / layer.width) + 0.5)
        maybe &= maybe - 1
        if len(noise.supplied):
            number = noise.supplied[noise.episode, step, noise.first + block + lane]
        else:
            number = escape_noise(noise.key, slot + lane)
        now = peek(layer.potential, slot + lane)
        before = peek(layer.potential, slot + lane - layer.width) if step else 0.0
        if number < layer.escape(layer.escape_settings, now, before)[0]:
            fired |= 1 << lane
            spikes.steps[spikes.count[0]], spikes.neurons[spikes.count[0]] = step, block + lane
            spikes.count[0] += 1
            layer.counts[block + lane] += 1
    return fired
