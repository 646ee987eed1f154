"""The loop over episodes."""

from typing import Any, NamedTuple

from brianlearn.arrays import Floats, Ints
from brianlearn.compiled.jit import compiled, entry
from brianlearn.compiled.random import FIRST_LAYER_STREAM, stream
from brianlearn.compiled.signals import clear
from brianlearn.compiled.state import LayerState, Trial
from brianlearn.engines.kernel.forward import Noise, simulate
from brianlearn.engines.kernel.update import Learning, update
from brianlearn.engines.scoring import Rubric, judge
from brianlearn.engines.stimulus import Stimuli, present


class Plan(NamedTuple):
    """The episodes to run, and where their results go."""

    key: int
    first: int
    sharing: int  # how many episodes in a row meet the same noise
    factors: Floats  # [episode − first]: the schedule
    noise: Floats
    labels: Ints  # [pattern]
    stimuli: Stimuli
    rubric: Rubric
    log: Any
    scores: Floats  # [episode, class], or no episodes if responses are not kept
    responses: Ints  # rows of (episode, output, step)
    filled: Ints  # [1]: how many of those rows are in use


@entry
def run_episodes(layers: tuple[LayerState, ...], plan: Plan, rule: Learning) -> int:
    """Run the plan's episodes, or fewer if there is no room for responses. Returns how many."""
    last = len(layers) - 1
    for done in range(len(plan.factors)):
        episode = plan.first + done
        if len(plan.scores) and plan.filled[0] + len(layers[last].spikes.steps) > len(
            plan.responses
        ):
            return done
        present(plan.stimuli, plan.log[episode]["pattern"] + 0, plan.key, episode)
        source, neurons, hidden_spikes = plan.stimuli.shown, 0, 0
        for index in range(len(layers)):
            simulate(source, layers[index], noise_of(plan, episode, index, neurons))
            source, neurons = layers[index].spikes, neurons + layers[index].size
            hidden_spikes += source.count[0] * (index < last)
        trial = conclude(layers[last], plan, episode, hidden_spikes, rule.memory)
        if not rule.on:
            continue
        clear(layers[last].error)
        rule.objective(rule.objective_settings, layers[last], trial)
        for index in range(last, -1, -1):
            source = layers[index - 1].spikes if index else plan.stimuli.shown
            above = layers[min(index + 1, last)]
            rule.credit(rule.credit_settings, source, layers[index], above, index == last)
        for index in range(len(layers)):
            update(layers[index], rule, index < last, episode, plan.factors[done])
    return len(plan.factors)


@compiled
def noise_of(plan: Plan, episode: int, layer: int, first: int) -> Noise:
    """The noise of the layer whose neurons are numbered from `first`."""
    key = stream(plan.key, episode // plan.sharing, FIRST_LAYER_STREAM + layer)
    return Noise(key, plan.noise, episode, first)


@compiled
def conclude(
    output: LayerState, plan: Plan, episode: int, hidden_spikes: int, memory: Floats
) -> Trial:
    """Score and log an episode, and keep its response if that is wanted."""
    rubric, fired, row = plan.rubric, output.spikes, plan.log[episode]
    if not rubric.timed:
        for neuron in range(output.size):
            total = 0.0
            for step in range(output.steps):
                total += output.potential[step, neuron]
            rubric.potentials[neuron] = total / output.steps
    label = plan.labels[row["pattern"]]
    judge(rubric, fired, label, plan.log, episode)
    row["hidden_spikes"] = hidden_spikes
    if len(plan.scores):
        for k in range(len(rubric.scores)):
            plan.scores[episode, k] = rubric.scores[k]
        for k in range(fired.count[0]):
            response = plan.responses[plan.filled[0] + k]
            response[0], response[1], response[2] = episode, fired.neurons[k], fired.steps[k]
        plan.filled[0] += fired.count[0]
    return Trial(
        row["pattern"] + 0, label, rubric.targets, rubric.scores, rubric.similarity[0], memory
    )
