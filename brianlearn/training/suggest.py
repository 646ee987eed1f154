"""A network and a rule fitted to the user's data, so that learning starts without tuning.

The paper's weights and rates suit 100 inputs at 6 Hz. Here the starting weights are scaled until
each layer, driven by the task's own patterns, fires at a useful rate, and the learning rates are
scaled to move the potentials as much as the paper's do.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from brian2 import Hz, Quantity, ms, mV

from brianlearn import checks
from brianlearn.arrays import Floats, step_of
from brianlearn.engines.fit import count_steps
from brianlearn.errors import InputError
from brianlearn.learning import rules
from brianlearn.learning.episode import leaky_sum
from brianlearn.learning.optimisers import Adam
from brianlearn.learning.rule import Rule, spikes_per_target
from brianlearn.learning.rules.inst import Inst
from brianlearn.learning.scaling import Scaling
from brianlearn.model.escape import Exponential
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
#: The mean over time of Σ_i (X_i ∗ ε)² for the paper's inputs, in mV².
_PAPER_POWER = 8.6
TUNE = dict(
    rate=30.0,
    spread=1.0,
    hid=0.06,
    out=0.003,
    ceiling=200,
    episodes=10000,
    size=60,
    batch=16,
    delay=40,
    count=0,
    width=2.0,
)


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
    timed, single = rule.objective.uses_targets, isinstance(rule.credit, Inst)
    if timed and task.targets is None:
        raise InputError(
            "The task has no target spikes. Give it some, such as random_targets(task.classes), "
            "or use the rule softmax."
        )
    if hidden_size is None:
        hidden_size = 0 if single else 10 if timed else TUNE["size"]
    hidden, duration = hidden_sizes(hidden_size), float(task.duration / ms)
    outputs = (
        next(iter(task.targets.values())).size if timed and task.targets else len(task.classes)
    )
    model = network(
        task.input_size,
        hidden,
        outputs,
        hidden_neuron=Neuron(escape=Exponential(TUNE["width"] * mV)),
        output_neuron=Neuron(escape=Deterministic()) if single else None if timed else _READOUT,
        output_weights=12 / hidden[-1] if hidden and rule.online else None,
        max_delay=min(TUNE["delay"], duration / 5) * bool(hidden) * ms,
        dt=dt,
        seed=seed,
    )
    count_steps(model, task)
    rng = generator(seed, "suggestion")
    patterns = [task.patterns[k] for k in rng.permutation(len(task.patterns))[:_SAMPLE]]
    if not any(map(len, task.patterns)):
        raise InputError(
            "The patterns hold no spikes, so nothing can be learned. Check the window."
        )
    patterns = patterns if any(map(len, patterns)) else [max(task.patterns, key=len)]

    layers, rates, limits = [], [], []
    usual = zip(rule.layer_rates(model, task), rule.layer_limits(model, task), strict=True)
    hz = 24.0 if timed else max(TUNE["rate"], 1000 * TUNE["count"] / duration)
    for index, (layer, (rate, (lowest, highest))) in enumerate(
        zip(model.layers, usual, strict=True)
    ):
        power, rates_in = _power(patterns, layer, duration), _mean_counts(patterns) / duration
        if index < len(hidden):
            layer = replace(
                layer, weights=_balanced(rng, layer, rates_in, 1.0 if timed else TUNE["spread"])
            )
            layer, patterns = _firing(layer, patterns, hz * duration / 1000, task, dt)
        elif timed and not hidden:
            layer, _ = _firing(layer, patterns, spikes_per_target(model, task), task, dt)
        elif not timed:
            layer = replace(
                layer, weights=rng.normal(0, 1 / math.sqrt(1 + 2 * power), layer.weights.shape)
            )
        scale = float(np.abs(layer.weights).mean())
        if isinstance(rule.optimiser, Adam) and index < len(hidden):
            rate = TUNE["hid"] * float(layer.weights.std()) * (rate > 0)
        elif isinstance(rule.optimiser, Adam):
            rate = TUNE["out"] * math.sqrt(50 / power) * (rate > 0)
        elif timed and (index == 0 or index < len(hidden)):
            rate *= layer.weights.shape[1] / 100 * _PAPER_POWER / power
        widen = max(1.0, scale / 1.5)
        layers.append(layer)
        rates.append(rate)
        limits.append((lowest * widen if lowest < 0 else lowest, highest * widen))

    scaling = rule.scaling and Scaling(
        rule.scaling.lowest,
        max(rule.scaling.highest, 1.6 * hz * Hz) if timed else TUNE["ceiling"] * Hz,
        rule.scaling.strength * min(1.0, 500 / duration),
    )
    episodes = (
        1000 * len(task.patterns) if timed else max(TUNE["episodes"], 10 * len(task.patterns))
    )
    fitted = replace(
        rule,
        rates=rates,
        limits=limits,
        scaling=scaling,
        batch_size=rule.batch_size if timed else TUNE["batch"],
    )
    return Setup(replace(model, layers=layers), fitted, episodes)


#: An output that only sums its inputs.
_READOUT = Neuron(reset=0 * mV, threshold=1e6 * mV)


def _mean_counts(patterns: Sequence[Spikes]) -> Floats:
    return np.mean([pattern.counts() for pattern in patterns], axis=0)


def _power(patterns: Sequence[Spikes], layer: Layer, duration: float) -> float:
    """The mean over time of Σ_i (X_i ∗ ε)², which says how far a step in the weights moves u."""
    scale, tau_m, tau_s = layer.neuron.plain[:3]
    total, steps = 0.0, math.ceil(duration)
    for pattern in patterns:
        active, columns = np.unique(pattern.indices, return_inverse=True)
        counts = np.zeros((steps, len(active)))
        np.add.at(counts, (np.minimum(step_of(pattern.times_ms, 1), steps - 1), columns), 1)
        psps = leaky_sum(counts, math.exp(-1 / tau_m)) - leaky_sum(counts, math.exp(-1 / tau_s))
        total += scale**2 * float((psps**2).sum()) / steps
    return max(total / len(patterns), 1e-3)


def _balanced(rng: np.random.Generator, layer: Layer, rates: Floats, spread: float) -> Floats:
    """Weights with a mean of 1, and a spread that keeps many inputs from averaging out.

    The paper's spread is 0.58 of the mean at 0.57 input spikes per ms. Each neuron gets the same
    mean drive, so that none starts silent or saturated through a few busy inputs.
    """
    noise = rng.standard_normal(layer.weights.shape)
    if np.count_nonzero(rates) > 2:
        noise -= np.outer(noise @ rates / (rates @ rates), rates)
    return 1 + spread * 0.58 * math.sqrt(max(1.0, rates.sum() / 0.57)) * noise


def _firing(
    layer: Layer, patterns: Sequence[Spikes], count: float, task: Task, dt: Quantity
) -> tuple[Layer, list[Spikes]]:
    """The layer scaled so that its neurons fire about `count` spikes, and those spikes."""
    silence = {0: Spikes([], [] * ms, layer.size)}
    probe = Task(patterns, [0] * len(patterns), silence, duration=task.duration)
    drive = 20 * _mean_counts(patterns).sum() / float(task.duration / ms) * layer.weights.mean()
    guess, reach = 15 / max(drive, 0.1), 8.0
    for _ in range(9):
        scaled = replace(layer, weights=guess * layer.weights)
        fired = evaluate(Model([scaled], dt=dt), probe, engine="numba", seed=0).outputs()
        guess *= reach if _mean_counts(fired).mean() < count else 1 / reach
        reach = math.sqrt(reach)
    return scaled, fired
