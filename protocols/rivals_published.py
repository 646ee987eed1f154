"""Are the rival rules fair opponents? INST and FILT on their own task, the others on XOR."""

from dataclasses import replace

import numpy as np
from brian2 import ms
from drawing import panels, stated
from harness import Lab, Protocol, Tables
from matplotlib.figure import Figure
from measures import expecting_failure

import brianlearn as bl

#: Patterns per synapse (Gardner & Grüning 2016).
PUBLISHED = {"inst": 0.07, "filt": 0.14}
XOR_EPISODES = {"backprop": 4000, "resume": 10_000, "reward": 60_000}


def share_right(
    rule: str, inputs: int, patterns: int, epochs: int, engine: str, seed: int
) -> np.ndarray:
    """In each epoch, the share of patterns answered with one spike within 1 ms of its target."""
    rng, fine = np.random.default_rng(seed), 0.1 * ms
    spikes = [
        bl.Spikes(np.arange(inputs), rng.uniform(0, 200, inputs) * ms, inputs)
        for _ in range(patterns)
    ]
    targets = bl.random_targets(5, duration=200 * ms, resolution=fine, seed=seed)
    task = bl.Task(spikes, [k % 5 for k in range(patterns)], targets, duration=200 * ms)
    sharp = bl.Neuron(escape=bl.Deterministic())
    model = bl.network(
        inputs, 0, output_neuron=sharp, output_weights=(0, 200 / inputs), dt=fine, seed=seed
    )
    # One update per epoch. A batch's gradient is a mean, so this is η = 600 / (n p) on the sum.
    batched = bl.rule(rule, batch_size=patterns, rates=[600 / inputs])
    with expecting_failure():
        result = bl.train(
            model, task, epochs * patterns, rule=batched, engine=engine, seed=seed, progress=False
        )
    return np.reshape(result.history.time_shift < 1.05 * ms, (epochs, patterns)).mean(axis=1)


def memory(
    seed: int, engine: str, rule: str, inputs: int, epochs: int, runs: int
) -> dict[str, float]:
    """The most patterns at which the mean over runs passes 90% in some epoch, in steps of n/100."""

    def score(patterns: int) -> float:
        curves = [
            share_right(rule, inputs, patterns, epochs, engine, seed + run) for run in range(runs)
        ]
        return np.mean(curves, axis=0).max()

    return {
        "capacity": bl.capacity(
            score, range(4 * inputs // 100, inputs // 5, inputs // 100)
        ).patterns
        / inputs
    }


def xor(seed: int, engine: str, rule: str, episodes: int) -> dict[str, float | None]:
    """XOR is solved if, with learning off, the commonest answer to each pattern is right."""
    task, model = bl.xor_task(seed=seed), bl.network(seed=seed)
    if rule == "reward":  # it needs output spikes to learn from, and some reward for a far miss
        task, model = replace(task, distance_tau=50 * ms), bl.network(output_weights=2, seed=seed)
    with expecting_failure():
        model = bl.train(
            model, task, episodes, rule=rule, engine=engine, seed=seed, progress=False
        ).model
    answers = bl.evaluate(model, task, passes=25, engine=engine, seed=seed)
    return {"solved": answers.accuracy == 1, "pass_accuracy": answers.pass_accuracy}


def compute(lab: Lab) -> Tables:
    sizes = [{"rule": rule, "inputs": n} for rule in PUBLISHED for n in lab.grid(200, 400, 600)]
    searches = [size | {"epochs": lab.episodes(500), "runs": lab.runs} for size in sizes]
    trainings = [{"rule": rule, "episodes": lab.episodes(n)} for rule, n in XOR_EPISODES.items()]
    return {
        "capacity": lab.sweep(memory, searches, seeds=1),
        "xor": lab.sweep(xor, trainings, seeds=4 * lab.runs),
    }


def draw(tables: Tables) -> Figure:
    figure, (left, right) = panels(1, 2, height=2.8)
    for marker, (rule, found) in zip("os", tables["capacity"].groupby("rule"), strict=True):
        left.plot(found["inputs"], found["capacity"], marker=marker, label=str(rule).upper())
    stated(left, [400, 400], list(PUBLISHED.values()), [0.02, 0.02])
    left.set(
        xlabel="Inputs",
        ylabel="Capacity (patterns per synapse)",
        ylim=(0, 0.22),
        xticks=[200, 400, 600],
    )
    solved = 100 * tables["xor"].groupby("rule", sort=False)["solved"].mean()
    right.bar(solved.index, solved)
    right.set(xlabel="Rule", ylabel="Runs that solve XOR (%)", ylim=(0, 100))
    return figure


PROTOCOL = Protocol(__file__, compute, draw)
if __name__ == "__main__":
    PROTOCOL.main()
