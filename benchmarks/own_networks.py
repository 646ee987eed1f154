"""`python -m benchmarks.own_networks`: how well and how fast Brian2 networks are trained."""

import argparse
import time
from collections.abc import Callable

import numpy as np
from brian2 import ms

import brianlearn as bl
from benchmarks import networks
from benchmarks.networks import Built, Plain
from benchmarks.report import Way, apart, best_of
from benchmarks.speech import seconds_each


def accuracy(build: Callable[[int], Built], seed: int) -> float:
    """On unseen trials, in plain Brian2 after `update_brian`."""
    built, (task, test) = build(seed), networks.timing_tasks(seed)
    model, rule, episodes = bl.suggest(task, "softmax", model=built.model(), seed=seed)
    result = bl.train(model, task, episodes, rule=rule, engine="native", seed=seed, progress=False)
    bl.update_brian(built.network, result.model)
    plain = Plain(built)
    return float(np.mean(np.equal(list(map(plain.answer, test.patterns)), test.labels)))


def plain_run(name: str) -> Way:
    """Brian2's `run()` alone, with no monitor."""
    built, (task, _) = networks.TRAINED[name](0), networks.timing_tasks()
    built.source.set_spikes(task.patterns[0].indices, task.patterns[0].times)
    built.network.store()

    def seconds() -> float:
        built.network.restore()
        started = time.perf_counter()
        built.network.run(task.duration, namespace={})
        return time.perf_counter() - started

    return seconds


def milliseconds(name: str) -> list[float]:
    """Per episode: Brian2's `run()`, and training on one core. The best of ten turns."""
    built, (task, _) = networks.TRAINED[name](0), networks.timing_tasks()
    model, rule, _ = bl.suggest(task, "softmax", model=built.model(), seed=0)

    def training() -> float:
        trainer = bl.Trainer(model, task, 500, rule=rule, engine="native", seed=0, threads=1)
        return seconds_each(trainer, 500)

    with apart(plain_run, name) as theirs:
        return [1000 * each for each in best_of({0: theirs, 1: training}, 10).values()]


def cue_accuracy(neuron: bl.Dynamics | None, recurrent: bool, seed: int) -> float:
    """On unseen trials, read only after the silence. `None` stands for the paper's neurons."""
    task, test = networks.cue_tasks(seed)
    output = neuron and bl.lif(threshold=None)
    model = bl.network(
        50, 64, 4, hidden_neuron=neuron, output_neuron=output, recurrent=recurrent, seed=seed
    )
    late = bl.rule("softmax", objective=bl.Softmax(after=350 * ms))
    model, rule, episodes = bl.suggest(task, late, model=model, seed=seed)
    result = bl.train(model, task, episodes, rule=rule, engine="native", seed=seed, progress=False)
    return bl.evaluate(result.model, test, engine="native", seed=seed).accuracy or 0.0


def timing_error(neuron: bl.Dynamics | bl.Neuron, seed: int) -> float:
    """The most ms by which one of five target spikes is missed; infinite if there are not five."""
    task = bl.random_task(patterns=1, spikes=5, seed=seed)
    model = bl.network(100, 20, 1, hidden_neuron=neuron, output_neuron=neuron, seed=seed)
    model, rule, episodes = bl.suggest(task, "van_rossum", model=model, seed=seed)
    result = bl.train(model, task, episodes, rule=rule, engine="native", seed=seed, progress=False)
    (fired,) = bl.evaluate(result.model, task, engine="native").outputs()
    (wanted,) = (task.targets or {}).values()
    return float(np.abs(fired.times_ms - wanted.times_ms).max()) if len(fired) == 5 else np.inf


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", choices=["classes", "speed", "cue", "spikes"])
    options = parser.parse_args()
    seeds = range(options.seeds)
    for name, build in networks.TRAINED.items() if options.only in (None, "classes") else ():
        print(f"{name}: {[accuracy(build, seed) for seed in seeds]}")
    for name in networks.TRAINED if options.only in (None, "speed") else ():
        theirs, ours = milliseconds(name)
        print(f"{name}: {theirs:.0f} ms against {ours:.2f} ms, {theirs / ours:.0f} times")
    holders = {
        "Chain of the paper's neurons": (None, False),
        "Recurrent, adaptive": (bl.adaptive_lif(), True),
        "Recurrent, synapses of 50 ms": (bl.lif(tau_m=20 * ms, tau_s=50 * ms), True),
        "Recurrent, synapses of 5 ms": (bl.lif(), True),
    }
    for name, (neuron, recurrent) in holders.items() if options.only in (None, "cue") else ():
        print(f"{name}: {[cue_accuracy(neuron, recurrent, seed) for seed in seeds]}")
    firing: dict[str, bl.Dynamics | bl.Neuron] = {
        "Leaky": bl.lif(),
        "Adaptive": bl.adaptive_lif(),
        "The paper's, without noise": bl.Neuron(escape=bl.Deterministic()),
    }
    for name, kind in firing.items() if options.only in (None, "spikes") else ():
        print(f"{name}: {[timing_error(kind, seed) for seed in seeds]} ms")


if __name__ == "__main__":
    main()
