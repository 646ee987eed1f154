"""A network and a rule fitted to the user's data, so that learning starts without tuning.

For the softmax rule that is a decoder, which the data chooses. Other rules get the paper's layers.
Their weights and rates suit 100 inputs at 6 Hz. Here the starting weights are scaled until each
layer, driven by the task's own patterns, fires at a useful rate, and the learning rates are scaled
to move the potentials as much as the paper's do. `docs/depth.md` gives the method.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from brian2 import Hz, Quantity, ms, mV

from brianlearn import checks
from brianlearn.decoding import decoder
from brianlearn.engines.fit import check_fit, check_responsive, check_targets, count_steps
from brianlearn.errors import InputError
from brianlearn.learning import rules
from brianlearn.learning.likelihood import Likelihood
from brianlearn.learning.optimisers import Adam
from brianlearn.learning.reward import Reward
from brianlearn.learning.rule import Rule, paper_rates, spikes_per_target
from brianlearn.learning.rules import bio
from brianlearn.learning.rules.inst import Inst
from brianlearn.learning.scaling import Scaling
from brianlearn.learning.surrogate import Surrogate
from brianlearn.model.escape import Exponential
from brianlearn.model.initial import hidden_sizes, network
from brianlearn.model.model import Model
from brianlearn.model.neuron import Neuron
from brianlearn.model.threshold import Deterministic
from brianlearn.predicting import predictor
from brianlearn.seeds import generator
from brianlearn.storage import PathLike
from brianlearn.tasks.task import Task
from brianlearn.training.calibration import (
    balanced_weights,
    mean_counts,
    psp_power,
    responses,
    scaled_to_fire,
)
from brianlearn.training.checkpoint import stored_choice
from brianlearn.training.fitting import fitted, report_rate

_SAMPLE = 24  # patterns that the weights are fitted on
#: `psp_power` of the paper's inputs, per input.
_PAPER_POWER = 0.086


class _Role(NamedTuple):
    """How a hidden layer starts."""

    neuron: Neuron
    hz: float
    spread: float  # of the weights, against the paper's
    step: float  # Adam's, as a share of that spread


#: Credit goes back as far as the PSPs reach, but a spike crosses a layer sooner than that. With
#: the paper's neuron in every layer the difference adds up, and the output learns to fire early.
_BRISK = Neuron(tau_m=4 * ms, tau_s=2 * ms, escape=Exponential(1 * mV))
#: An output that only sums its inputs, and fast, so that an episode's last spikes still count.
_READOUT = Neuron(psp_scale=20 * mV, tau_m=2 * ms, tau_s=1 * ms, reset=0 * mV, threshold=1e6 * mV)

# Later layers get weights of both signs, or their neurons would all fire alike.
_SINGLE = _Role(Neuron(), 24, 1, 0.04)
_DEEP = (_Role(Neuron(), 24, 2, 0.02), _Role(_BRISK, 12, 5, 0.012))
#: Adam's step at the output, in mV of potential, by whether targets are timed.
_OUTPUT_STEP = {False: 0.14, True: 0.007}


class Setup(NamedTuple):
    """What `suggest` returns: all that `train` needs besides the task.

    Attributes
    ----------
    model : Model
        The network to start from.
    rule : Rule
        The rule, with settings that suit the model and the task.
    episodes : int
        How many to train for.
    """

    model: Model
    rule: Rule
    episodes: int


def suggest(
    task: Task,
    rule: str | Rule = "backprop",
    *,
    hidden_size: int | Sequence[int] | None = None,
    dt: Quantity | None = None,
    seed: int | None = None,
    model: Model | None = None,
    kind: str | None = None,
    resolution: Quantity | None = None,
    episodes: int | None = None,
    checkpoint: PathLike | None = None,
) -> Setup:
    """Fit a network, a rule and a number of episodes to a task, so that they need no tuning.

    What it makes depends on the rule and the task:

    - For ``"softmax"`` it makes a decoder. Validation within the task chooses its `kind`, `dt` and
      `resolution`, and the rule's ``decay``, ``dropout`` and ``augment``, unless they are given.
    - For a task with responses it makes a predictor. Validation likewise chooses whether there are
      delays and hidden neurons, and the ``decay``.
    - Otherwise it makes the paper's layers. Their weights are scaled until the task's patterns make
      the first hidden layer fire at 24 Hz and later ones at 12 Hz, and the rates are scaled to the
      strength of the input.

    Parameters
    ----------
    task : Task
        The training patterns. Keep test patterns out of it.
    rule : str or Rule, default "backprop"
        The rule to start from, as a name that `rule` knows or a `Rule`. Its rates are set anew, so
        change them afterwards.
    hidden_size : int or list of int, optional
        As for `network`, and not with a `model`. By default a decoder has 32 hidden neurons, or 128
        if its kind is ``"memory"``, and a predictor has 32 or none. The paper's layers have 10 for
        timed targets, 60 without, and none for ``"inst"`` and ``"filt"``.
    dt : Quantity (time), optional
        The time step. By default it is chosen for a decoder, is the width of any bins that
        responses were counted in, and is otherwise 1 ms. It cannot go with a `model`.
    seed : int, optional
        Fixes the choice and the starting weights. Without one, each call differs.
    model : Model, optional
        A network of your own, which is kept as it is. Only the rule is fitted, and a warning names
        any group that starts silent or runaway.
    kind : str, optional
        The kind of decoder. By default validation chooses among the first four:

        ``"counts"``
            For a code in each unit's spike count. The inputs reach the outputs directly, and
            through hidden neurons.
        ``"pooled"``
            For a code in the population's overall rate. Decay pulls an output's weights to their
            mean.
        ``"locked"``
            For spikes at fixed times after a stimulus. The direct weights change over the trial.
        ``"memory"``
            For sequences, intervals and coincidences at any time, or any code that is not linear.
            It has recurrent `adaptive_lif` neurons and learned delays.
        ``"paper"``
            The paper's noisy neurons and credit. A rule also gets these if it has an objective of
            your own, a credit of your own that is no `Surrogate`, or another optimiser than `Adam`.

    resolution : Quantity (time), optional
        The time between the weights of a ``"locked"`` decoder, which it implies. It is rounded so
        that it divides the trial.
    episodes : int, optional
        The length of the training that the choice is made for. By default one is suggested.
    checkpoint : str or path-like, optional
        A checkpoint of `train`. If it exists, the choice that it holds is kept.

    Returns
    -------
    model : Model
        The untrained network, or the one that was given.
    rule : Rule
        The rule with rates and limits to suit. For a decoder or a predictor,
        ``print(rule.choice)`` says what was chosen and why.
    episodes : int
        How many to train for. The three come as a named tuple.

    Notes
    -----
    With a given `model`, the paper's rule stays the rule only for timed targets on a chain of its
    noisy neurons. Otherwise `Backprop` becomes `Surrogate`, `GradientAscent` becomes `Adam` with
    the `cosine` schedule, and a `RatePenalty` replaces scaling. For timed targets, `Likelihood`
    then becomes `VanRossum`.

    Examples
    --------
    >>> import brianlearn as bl
    >>> task = bl.random_task(4, input_size=50, seed=0)
    >>> model, rule, episodes = bl.suggest(task, seed=0)
    >>> model.sizes, episodes
    ((50, 10, 1), 4000)
    >>> result = bl.train(model, task, episodes, rule=rule, engine="native", seed=0, progress=False)
    >>> bool(result.history.performance[-1] > 0.5)
    True
    """
    checks.instance("task", task, Task)
    rule = decoder.as_given(rules.rule(rule)) if model is None else rules.rule(rule)
    if rule.rates is bio.rates:  # which suit the paper's figures; these learn far sooner
        rule = replace(rule, rates=paper_rates)
    if model is not None:
        checks.instance("model", model, Model)
        count_steps(model, task)
        if task.responses:
            check_responsive(model, task)
    check_targets(task.coding, rule)
    if not any(map(len, task.patterns)):
        raise InputError(
            "The patterns hold no spikes, so nothing can be learned. Check the window."
        )
    if episodes is not None:
        episodes = checks.whole("episodes", episodes, least=0)
    if model is not None and hidden_size is not None:
        raise InputError("hidden_size: a given model keeps its own sizes. Leave one of them out.")
    if model is not None and dt is not None:
        raise InputError("dt: a given model keeps its own time step. Leave one of them out.")
    if model is None and decoder.suits(rule) and kind != "paper":
        given = kind, hidden_size, dt, resolution, episodes
        return Setup(*decoder.chosen(task, rule, *given, seed, stored_choice(checkpoint)))
    for name, value in (("kind", None if kind == "paper" else kind), ("resolution", resolution)):
        if value is not None:
            raise InputError(
                f"{name}: is for a decoder that is chosen from the data, which needs the softmax "
                "rule with Adam and its own credit, and neither a model nor the kind paper."
            )
    if task.responses and model is None:
        earlier = stored_choice(checkpoint)
        return Setup(*predictor.chosen(task, rule, hidden_size, dt, episodes, seed, earlier))
    kept = model is not None
    if model is None:
        model = _shaped(task, rule, hidden_size, 1 * ms if dt is None else dt, seed)
    if task.responses:
        setup = Setup(model, *predictor.kept(model, task, rule, seed))
    else:
        setup = _calibrated(task, rule, model, kept, seed)
    return setup if episodes is None else setup._replace(episodes=episodes)


def _calibrated(task: Task, rule: Rule, model: Model, kept: bool, seed: int | None) -> Setup:
    """The rule fitted to the model; and unless that is `kept`, its weights fitted to the task."""
    count_steps(model, task)
    if kept and not (model.is_chain and rule.suits_layers and _papers_own(model, rule)):
        return Setup(model, *fitted(model, task, rule, seed))
    if kept:
        check_fit(model, task, task.coding, rule)
    rule.check(model, task)
    spiking = [pattern for pattern in task.patterns if len(pattern)]
    rng, seconds = generator(seed, "suggestion"), float(task.duration)
    patterns = [spiking[k] for k in rng.permutation(len(spiking))[:_SAMPLE]]
    timed, adam = rule.objective.uses_targets, isinstance(rule.optimiser, Adam)
    deep = len(model.layers) > 2
    roles, dt = _DEEP if deep else (_SINGLE,), model.dt

    layers, rates = [], rule.layer_rates(model, task)
    for index, layer in enumerate(model.chain[:-1]):
        role, power = roles[min(index, 1)], psp_power(patterns, task)
        if kept:
            patterns = responses(layer, patterns, task, model.dt)
            report_rate(model.layer_names[index], mean_counts(patterns).mean() / seconds)
        else:
            inflow = mean_counts(patterns) / (1000 * seconds)
            weights = balanced_weights(rng, layer, inflow, role.spread)
            layer = replace(layer, weights=weights, neuron=role.neuron)
            layer, patterns = scaled_to_fire(layer, patterns, role.hz * seconds, task, dt)
        layers.append(layer)
        if adam:  # whose rate is the size of a step
            rates[index] = role.step * float(layer.weights.std())
        else:
            rates[index] = (rates[index] * layer.input_size * _PAPER_POWER if timed else 50) / power

    output, power = model.chain[-1], psp_power(patterns, task)
    if not timed:
        spread = (3 if layers else 1) / math.sqrt(1 + 2 * power)
        output = replace(output, weights=rng.normal(0, spread, output.weights.shape))
    elif isinstance(rule.objective, Reward) and not kept:  # it learns only from spikes that occur
        output = scaled_to_fire(output, patterns, 16 * spikes_per_target(model, task), task, dt)[0]
    elif not layers and not kept:
        output = scaled_to_fire(output, patterns, spikes_per_target(model, task), task, dt)[0]
    if adam:
        rates[-1] = _OUTPUT_STEP[timed] / math.sqrt(power)
    elif not timed:
        rates[-1] = 1 / power
    elif not layers:
        rates[-1] *= output.input_size * _PAPER_POWER / power

    model = model if kept else replace(model, layers=[*layers, output])
    if isinstance(rule.credit, Surrogate):
        return Setup(model, *fitted(model, task, rule, seed))
    ceiling = (8 if not timed else 4 if deep else 1) * roles[0].hz
    scaling = rule.scaling and Scaling(
        rule.scaling.lowest,
        max(rule.scaling.highest, ceiling * Hz),
        rule.scaling.strength * min(1.0, 0.5 / seconds),  # it acts per spike
    )
    rule = replace(rule, rates=rates, limits=_limits(rule, model, task), scaling=scaling)
    episodes = 1000 * len(task.patterns) if timed else max(8000, 10 * len(task.patterns))
    return Setup(model, rule, episodes)


def _papers_own(model: Model, rule: Rule) -> bool:
    """Whether a given chain can learn timed spikes by the rule's own credit."""
    smooth = all(layer.neuron.escape.smooth for layer in model.chain)
    return rule.objective.uses_targets and (smooth or type(rule.objective) is not Likelihood)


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
        output_neuron=Neuron(escape=Deterministic()) if single else None if targets else _READOUT,
        output_weights=12 / hidden[-1] if hidden and rule.online else None,
        # A decoder's are shorter, since a spike that is delayed past the end is lost to it.
        max_delay=min(40 * ms, task.duration / (5 if targets else 25)) * bool(hidden),
        dt=dt,
        seed=seed,
    )


def _limits(rule: Rule, model: Model, task: Task) -> list[tuple[float, float]]:
    """The rule's limits, widened where the weights start larger than the paper's."""
    limits = []
    for layer, (lowest, highest) in zip(model.chain, rule.layer_limits(model, task), strict=True):
        widen = max(1.0, float(np.abs(layer.weights).mean()) / 1.5)
        lowest = -highest if len(model.layers) > 2 else lowest
        limits.append((min(lowest, lowest * widen), highest * widen))
    return limits
