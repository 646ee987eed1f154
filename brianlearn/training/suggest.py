"""A network and a rule fitted to the user's data, so that learning starts without tuning.

The paper's weights and rates suit 100 inputs at 6 Hz. Here the starting weights are scaled until
each layer, driven by the task's own patterns, fires at a useful rate, and the learning rates are
scaled to move the potentials as much as the paper's do. `docs/decoding.md` gives the method.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from brian2 import Hz, Quantity, ms, mV

from brianlearn import checks
from brianlearn.arrays import Floats
from brianlearn.engines.fit import check_targets, count_steps
from brianlearn.errors import InputError
from brianlearn.learning import rules
from brianlearn.learning.optimisers import Adam
from brianlearn.learning.reward import Reward
from brianlearn.learning.rule import Rule, spikes_per_target
from brianlearn.learning.rules.inst import Inst
from brianlearn.learning.scaling import Scaling
from brianlearn.model.initial import hidden_sizes, network
from brianlearn.model.layer import Layer
from brianlearn.model.model import Model
from brianlearn.model.neuron import Neuron
from brianlearn.model.threshold import Deterministic
from brianlearn.seeds import generator
from brianlearn.spikes.pattern import Spikes
from brianlearn.tasks.task import Task
from brianlearn.training.evaluation import evaluate

_SAMPLE = 24  # patterns that the weights are fitted on
#: `_power` of the paper's inputs, per input.
_PAPER_POWER = 0.086
#: Adam's step in the first layer, in later hidden ones and at the output, by whether targets are
#: timed. It is a share of the weights' spread, or at the output in mV of potential.
_ADAM_STEPS = {False: (0.1, 0.03, 0.14), True: (0.04, 0.012, 0.007)}
#: A hidden neuron that fires a little at rest. That serves as a bias, without which classes that
#: differ only in how busy they are cannot be told apart.
_TONIC = Neuron(threshold=0 * mV)
#: An output that only sums its inputs.
_READOUT = Neuron(reset=0 * mV, threshold=1e6 * mV)


class Setup(NamedTuple):
    """What `train` needs besides the task."""

    model: Model
    rule: Rule
    episodes: int


def suggest(
    task: Task,
    rule: str | Rule = "backprop",
    *,
    hidden_size: int | Sequence[int] | None = None,
    dt: Quantity = 1 * ms,
    seed: int | None = None,
) -> Setup:
    """An untrained network, the rule with rates and bounds to suit, and a number of episodes."""
    checks.instance("task", task, Task)
    rule = rules.rule(rule)
    check_targets(task.coding, rule)
    model = _shaped(task, rule, hidden_size, dt, seed)
    count_steps(model, task)
    rule.check(model, task)
    rng, timed, seconds = (
        generator(seed, "suggestion"),
        rule.objective.uses_targets,
        float(task.duration),
    )
    spiking = [pattern for pattern in task.patterns if len(pattern)]
    if not spiking:
        raise InputError(
            "The patterns hold no spikes, so nothing can be learned. Check the window."
        )
    patterns = [spiking[k] for k in rng.permutation(len(spiking))[:_SAMPLE]]
    count = 24 * seconds if timed else max(50 * seconds, 4)  # spikes of a hidden neuron
    deep = len(model.layers) > 2

    layers, rates, limits = [], rule.layer_rates(model, task), rule.layer_limits(model, task)
    for index, layer in enumerate(model.layers):
        hidden, power = layer is not model.layers[-1], _power(patterns, task)
        if hidden:
            # Deeper layers get weights of both signs, or their neurons would all fire alike.
            inflow = _mean_counts(patterns) / (1000 * seconds)
            layer = replace(layer, weights=_balanced(rng, layer, inflow, 5 if index else 1))
            layer, patterns = _firing(layer, patterns, count, task, dt)
        elif not timed:
            layer = replace(
                layer, weights=rng.normal(0, 1 / math.sqrt(1 + 2 * power), layer.weights.shape)
            )
        elif isinstance(rule.objective, Reward):  # which can learn only from spikes that occur
            layer = _firing(layer, patterns, 8 * spikes_per_target(model, task), task, dt)[0]
        elif index == 0:
            layer = _firing(layer, patterns, spikes_per_target(model, task), task, dt)[0]
        if isinstance(rule.optimiser, Adam):  # whose rate is the size of a step
            share = _ADAM_STEPS[timed][min(index, 1) if hidden else 2]
            rates[index] = share * (float(layer.weights.std()) if hidden else 1 / math.sqrt(power))
        elif not timed:
            rates[index] = (50 if hidden else 1) / power
        elif hidden or index == 0:
            rates[index] *= layer.input_size * _PAPER_POWER / power
        widen, (lowest, highest) = (
            max(1.0, float(np.abs(layer.weights).mean()) / 1.5),
            limits[index],
        )
        lowest = -highest if deep else lowest
        limits[index] = (min(lowest, lowest * widen), highest * widen)
        layers.append(layer)

    scaling = rule.scaling and Scaling(
        rule.scaling.lowest,
        max(rule.scaling.highest, (8 if not timed else 4 if deep else 1) * count / seconds * Hz),
        rule.scaling.strength * min(1.0, 0.5 / seconds),  # it acts per spike
    )
    fitted = replace(rule, rates=rates, limits=limits, scaling=scaling)
    episodes = 1000 * len(task.patterns) if timed else max(8000, 10 * len(task.patterns))
    return Setup(replace(model, layers=layers), fitted, episodes)


def _shaped(
    task: Task, rule: Rule, hidden_size: int | Sequence[int] | None, dt: Quantity, seed: int | None
) -> Model:
    """The layers, neurons and delays that suit the rule, still with the paper's weights."""
    targets, single = rule.objective.uses_targets and task.targets, isinstance(rule.credit, Inst)
    hidden = hidden_sizes(
        (0 if single else 10 if targets else 60) if hidden_size is None else hidden_size
    )
    return network(
        task.input_size,
        hidden,
        targets[task.classes[0]].size if targets else len(task.classes),
        hidden_neuron=None if targets else _TONIC,
        output_neuron=Neuron(escape=Deterministic()) if single else None if targets else _READOUT,
        output_weights=12 / hidden[-1] if hidden and rule.online else None,
        max_delay=min(40 * ms, task.duration / 5) * bool(hidden),
        dt=dt,
        seed=seed,
    )


def _mean_counts(patterns: Sequence[Spikes]) -> Floats:
    return np.mean([pattern.counts() for pattern in patterns], axis=0)


def _power(patterns: Sequence[Spikes], task: Task) -> float:
    """The mean over time of Σ_i (X_i ∗ ε)² in mV², which says how far a step in w moves u.

    Two of a unit's spikes that are s apart add ∫ ε(t) ε(t + s) dt to it.
    """
    (scale, tau_m, tau_s), total = Neuron().plain[:3], 0.0
    mixed = tau_m * tau_s / (tau_m + tau_s)
    for pattern in patterns:
        times = np.sort(pattern.times_ms + pattern.indices * (float(task.duration / ms) + 1000))
        for apart in range(min(len(times), 50)):
            gaps = times[apart:] - times[: len(times) - apart]
            overlap = sum((tau / 2 - mixed) * np.exp(-gaps / tau).sum() for tau in (tau_m, tau_s))
            total += scale**2 * overlap * (2 if apart else 1)
    return max(total / len(patterns) / float(task.duration / ms), 1e-3)


def _balanced(rng: np.random.Generator, layer: Layer, rates: Floats, widen: float) -> Floats:
    """Weights with a mean of 1, and a spread that keeps many inputs from averaging out.

    The paper's spread is 0.58 of the mean at 0.57 input spikes per ms. Each neuron gets the same
    mean drive, so that none starts silent or saturated through a few busy inputs.
    """
    noise = rng.standard_normal(layer.weights.shape)
    if np.count_nonzero(rates) > 2:
        noise -= np.outer(noise @ rates / (rates @ rates), rates)
    return 1 + widen * 0.58 * math.sqrt(max(1.0, rates.sum() / 0.57)) * noise


def _firing(
    layer: Layer, patterns: Sequence[Spikes], count: float, task: Task, dt: Quantity
) -> tuple[Layer, list[Spikes]]:
    """The layer scaled so that its neurons fire about `count` spikes, and those spikes."""
    silence = {0: Spikes([], [] * ms, layer.size)}
    probe = Task(patterns, [0] * len(patterns), silence, duration=task.duration)
    # The first guess brings the mean potential to threshold; a PSP's area is 20 mV ms.
    drive = 20 * _mean_counts(patterns).sum() / float(task.duration / ms) * layer.weights.mean()
    guess, reach = 15 / max(drive, 0.1), 8.0
    for _ in range(9):
        scaled = replace(layer, weights=guess * layer.weights)
        fired = evaluate(Model([scaled], dt=dt), probe, engine="numba", seed=0).outputs()
        guess *= reach if _mean_counts(fired).mean() < count else 1 / reach
        reach = math.sqrt(reach)
    return scaled, fired
