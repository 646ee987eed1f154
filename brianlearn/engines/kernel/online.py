"""Bio-backprop with weights that change within the episode, so all layers step together.

A spike is delivered with the weight that its synapse has on arrival: the weight at the start, plus
the rate times the gradient so far, within the limits. The double convolution is settled only at
hidden spikes, against two running sums of error per hidden neuron, as on the Brian2 engines.
"""

from typing import NamedTuple

import numpy as np

from brianlearn.arrays import Floats, Ints
from brianlearn.compiled.jit import compiled, entry, inlined
from brianlearn.compiled.lanes import LANES, add_at, load, lowest_bit, peek, splat, store
from brianlearn.compiled.signals import clear
from brianlearn.compiled.state import Events, LayerState, Trained
from brianlearn.engines.kernel.forward import Noise, fire, forget_spikes, may_fire
from brianlearn.engines.kernel.loop import Plan, conclude, noise_of
from brianlearn.engines.kernel.update import Learning, update
from brianlearn.engines.stimulus import present

#: Traces are stored relative to their neuron's last settling, and would overflow without one.
_FADED = 1e-100

# Rows of Scratch.hidden, Scratch.output and Scratch.psps.
_SLOW, _FAST, _FADE_M, _FADE_S, _SUM_M, _SUM_S = range(6)
_ERROR = 2
# The five traces of four synapses lie together, so that an arrival touches few cache lines.
_PSP_M, _PSP_S, _DOUBLE_M, _DOUBLE_S, _GRADIENT, _GROUP = range(0, 6 * LANES, LANES)


class Scratch(NamedTuple):
    """State that lasts for one episode."""

    hidden: Floats  # [6, hidden neuron]
    traces: Floats  # [hidden neuron, groups of four channels × _GROUP]
    output: Floats  # [3, output neuron]
    psps: Floats  # [2, output channel]
    ends: Ints  # [step]: where that step's arrivals end
    arrivals: Ints  # channel × 2³² + neuron, in order of time


def scratch(layers: tuple[LayerState, ...], most_spikes: int) -> Scratch:
    """Room for the episodes of one network."""
    first, output = layers[0], layers[-1]
    channels, output_channels = (len(layer.slots) for layer in (first, output))
    return Scratch(
        np.zeros((6, first.width)),
        np.zeros((first.width, -(-channels // LANES) * _GROUP)),
        np.zeros((3, output.width)),
        np.zeros((2, -(-output_channels // LANES) * LANES)),
        np.zeros(len(first.potential) + 1, np.int64),
        np.zeros(most_spikes * first.size * channels // first.sources, np.int64),
    )


@entry
def run_online(
    first: LayerState, output: LayerState, deep: bool, plan: Plan, rule: Learning, work: Scratch
) -> int:
    """Run the plan's episodes. If not `deep` there is no hidden layer, and `first` is `output`."""
    for episode in range(plan.first, plan.first + len(plan.factors)):
        pattern = plan.log[episode]["pattern"] + 0
        present(plan.stimuli, pattern, plan.key, episode)
        _list_arrivals(plan.stimuli.shown, first, first.size if deep else 1, work)
        clear(output.error)
        targets, train = plan.rubric.targets, plan.labels[pattern] * output.size
        for k in range(targets.starts[train], targets.starts[train + output.size]):
            output.error[targets.steps[k], targets.neurons[k]] += output.dt
        noises = noise_of(plan, episode, 0, 0), noise_of(plan, episode, deep + 0, deep * first.size)
        _episode(first, output, deep, noises[0], noises[1], rule.objective_settings[0], work)
        conclude(output, plan, episode, deep * first.spikes.count[0], rule.memory)
        if deep:
            update(first, rule, True, episode, 1.0)
        update(output, rule, False, episode, 1.0)
    return len(plan.factors)


@compiled
def _list_arrivals(source: Events, layer: LayerState, neurons: int, work: Scratch) -> None:
    """A counting sort: one pass counts each step's arrivals, and a second puts them in place."""
    ends, per_row = work.ends, 1 / layer.width
    for step in range(len(ends)):
        ends[step] = 0
    for placing in range(2):
        for first in range(0, len(layer.slots), layer.sources):
            for k in range(source.count[0]):
                channel, sent = first + source.neurons[k], source.steps[k]
                for neuron in range(neurons):
                    slot = peek(layer.slots, channel * layer.width + neuron)
                    row = np.uint64(sent + 1 - placing + int((slot - neuron) * per_row + 0.5))
                    if placing:
                        work.arrivals[np.uint64(ends[row])] = channel << 32 | neuron
                    ends[row] += 1
        for step in range(1, 0 if placing else len(ends)):
            ends[step] += ends[step - 1]


@compiled
def _episode(
    hidden: LayerState,
    output: LayerState,
    deep: bool,
    hidden_noise: Noise,
    output_noise: Noise,
    error_decay: float,
    work: Scratch,
) -> None:
    state = work.hidden
    clear(state)
    clear(work.traces)
    clear(work.output)
    clear(work.psps)
    forget_spikes(hidden)
    forget_spikes(output)
    for neuron in range(hidden.width):
        state[_FADE_M, neuron] = state[_FADE_S, neuron] = 1
    for step in range(output.steps):
        shared = _step_output(output, output_noise, step, error_decay, work)
        fired_before = hidden.spikes.count[0]
        if deep:
            _step_hidden(hidden, output, hidden_noise, step, work)
            for k in range(fired_before, hidden.spikes.count[0]):
                for channel in range(hidden.spikes.neurons[k], len(output.slots), hidden.size):
                    _reach_output(output, channel, work)
        for k in range(work.ends[step - 1] if step else 0, work.ends[step]):
            channel, neuron = peek(work.arrivals, k) >> 32, peek(work.arrivals, k) & 0xFFFFFFFF
            if deep:
                _reach_hidden(hidden, channel, neuron, work)
            else:
                _reach_output(output, channel, work)
        _learn_output(output, work)
        for n in range(0, deep * hidden.width, LANES):
            for total, fade in ((_SUM_M, _FADE_M), (_SUM_S, _FADE_S)):
                gained = load(state, fade * hidden.width + n) * splat(shared)
                store(
                    state, total * hidden.width + n, load(state, total * hidden.width + n) + gained
                )
    for neuron in range(deep * hidden.size):
        _settle(hidden, output, neuron, 0.0, work)
        for channel in range(len(hidden.slots)):
            hidden.weights.gradient[channel, neuron] = work.traces[
                neuron, _place(channel) + _GRADIENT
            ]


@inlined
def _step_neurons(layer: LayerState, noise: Noise, step: int, block: int, state: Floats) -> int:
    """Decay four neurons, test them and reset those that fire."""
    slow = load(state, _SLOW * layer.width + block) * splat(layer.decay_m)
    fast = load(state, _FAST * layer.width + block) * splat(layer.decay_s)
    store(state, _SLOW * layer.width + block, slow)
    store(state, _FAST * layer.width + block, fast)
    slot = step * layer.width + block
    maybe = may_fire(layer, noise, slot, block, (slow - fast) * splat(layer.psp_scale))
    fired = left = fire(layer, noise, slot, block, maybe)
    while left:
        add_at(state, _SLOW * layer.width + block + lowest_bit(left), layer.reset / layer.psp_scale)
        left &= left - 1
    return fired


@inlined
def _step_output(output: LayerState, noise: Noise, step: int, decay: float, work: Scratch) -> float:
    """Move the outputs and their errors on by a step. Returns the error that is broadcast."""
    shared = 0.0
    for block in range(0, output.width, LANES):
        fired = _step_neurons(output, noise, step, block, work.output)
        for n in range(block, min(block + LANES, output.size)):
            jump = peek(output.error, step * output.width + n) - output.dt * (
                fired >> n - block & 1
            )
            work.output[_ERROR, n] = work.output[_ERROR, n] * decay + jump
            shared += work.output[_ERROR, n]
    for row, psp_decay in ((_SLOW, output.decay_m), (_FAST, output.decay_s)):
        for n in range(row * work.psps.shape[1], (row + 1) * work.psps.shape[1], LANES):
            store(work.psps, n, load(work.psps, n) * splat(psp_decay))
    return shared * (len(output.slots) // output.sources)


@inlined
def _step_hidden(
    hidden: LayerState, output: LayerState, noise: Noise, step: int, work: Scratch
) -> None:
    state, width = work.hidden, hidden.width
    for block in range(0, width, LANES):
        for row, decay in ((_FADE_M, output.decay_m), (_FADE_S, output.decay_s)):
            store(state, row * width + block, load(state, row * width + block) * splat(decay))
        fired = _step_neurons(hidden, noise, step, block, state)
        while fired:
            _settle(hidden, output, block + lowest_bit(fired), 1.0, work)
            fired &= fired - 1
    if step & 15 == 0:
        for neuron in range(hidden.size):
            if state[_FADE_S, neuron] < _FADED:
                _settle(hidden, output, neuron, 0.0, work)


@compiled
def _settle(
    hidden: LayerState, output: LayerState, neuron: int, spike: float, work: Scratch
) -> None:
    """Bring a hidden neuron's synapses up to now, and add a spike to their double convolutions."""
    state, traces = work.hidden, work.traces[neuron]
    fade_m, fade_s = splat(state[_FADE_M, neuron]), splat(state[_FADE_S, neuron])
    sum_m, sum_s = splat(state[_SUM_M, neuron]), splat(state[_SUM_S, neuron])
    gain = splat(spike * hidden.psp_scale * hidden.bound_slope * output.psp_scale)
    for n in range(0, len(traces), _GROUP):
        double_m, double_s = load(traces, _DOUBLE_M + n), load(traces, _DOUBLE_S + n)
        gradient = load(traces, _GRADIENT + n) + double_m * sum_m - double_s * sum_s
        psp_m, psp_s = (
            load(traces, _PSP_M + n) * fade_m,
            load(traces, _PSP_S + n) * fade_s,
        )
        store(traces, _GRADIENT + n, gradient)
        store(traces, _PSP_M + n, psp_m)
        store(traces, _PSP_S + n, psp_s)
        store(traces, _DOUBLE_M + n, double_m * fade_m + (psp_m - psp_s) * gain)
        store(traces, _DOUBLE_S + n, double_s * fade_s + (psp_m - psp_s) * gain)
    state[_FADE_M, neuron] = state[_FADE_S, neuron] = 1
    state[_SUM_M, neuron] = state[_SUM_S, neuron] = 0


@inlined
def _place(channel: int) -> int:
    return (channel >> 2) * _GROUP + (channel & 3)


@inlined
def _weight_now(weights: Trained, index: int, gradient: float) -> float:
    weight = peek(weights.values, index) + weights.rate * gradient
    return min(max(weight, weights.lower), weights.upper)


@inlined
def _reach_hidden(hidden: LayerState, channel: int, neuron: int, work: Scratch) -> None:
    state, traces, width = work.hidden, work.traces, hidden.width
    at = neuron * traces.shape[1] + _place(channel)
    gradient = peek(traces, at + _GRADIENT)
    gradient += peek(traces, at + _DOUBLE_M) * peek(state, _SUM_M * width + neuron)
    gradient -= peek(traces, at + _DOUBLE_S) * peek(state, _SUM_S * width + neuron)
    weight = _weight_now(hidden.weights, channel * width + neuron, gradient)
    add_at(state, _SLOW * width + neuron, weight)
    add_at(state, _FAST * width + neuron, weight)
    add_at(traces, at + _PSP_M, 1 / peek(state, _FADE_M * width + neuron))
    add_at(traces, at + _PSP_S, 1 / peek(state, _FADE_S * width + neuron))


@inlined
def _reach_output(output: LayerState, channel: int, work: Scratch) -> None:
    for neuron in range(output.size):
        index = channel * output.width + neuron
        weight = _weight_now(output.weights, index, peek(output.weights.gradient, index))
        add_at(work.output, _SLOW * output.width + neuron, weight)
        add_at(work.output, _FAST * output.width + neuron, weight)
    work.psps[_SLOW, channel] += 1
    work.psps[_FAST, channel] += 1


@inlined
def _learn_output(output: LayerState, work: Scratch) -> None:
    gradient, width, row = output.weights.gradient, output.width, work.psps.shape[1]
    for block in range(0, width, LANES):
        error = load(work.output, _ERROR * width + block) * splat(output.psp_scale)
        for channel in range(len(gradient)):
            psp = splat(peek(work.psps, channel) - peek(work.psps, row + channel))
            at = channel * width + block
            store(gradient, at, load(gradient, at) + error * psp)
