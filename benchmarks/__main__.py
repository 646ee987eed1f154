"""Measure the engines against a hand-written Brian2 loop and other trainers, as Markdown tables.

It takes about half an hour, and needs an otherwise idle machine.
"""

import argparse
import platform
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from operator import itemgetter
from typing import Any

from brian2 import prefs

import brianlearn as bl
from benchmarks import alone, baseline, speech
from benchmarks.devices import devices
from benchmarks.gradients import gradients
from benchmarks.peers import CASES
from benchmarks.repeated import repeated
from benchmarks.report import apart, best_of, table
from benchmarks.scaling import scaling
from benchmarks.shares import limits

NETWORKS = [(100, 10, 1), (100, 30, 1), (100, 60, 30)]
ROUNDS = 5
SIDE_BY_SIDE = 50
#: Episodes in one round, for the smallest network.
EPISODES = {"brian2": 25, "standalone": 1000, "native": 10_000}


def engines(sizes: tuple[int, int, int]) -> None:
    """The paper's networks."""
    seeds = range(SIDE_BY_SIDE)
    models = [bl.network(*sizes, seed=seed) for seed in seeds]
    tasks = [bl.random_task(10, outputs=sizes[-1], seed=seed) for seed in seeds]

    def rounds_of(engine: str) -> Callable[[], float]:
        trainer, count = (
            bl.Trainer(models[0], tasks[0], engine=engine, seed=0),
            max(25, EPISODES[engine] * 10 // sizes[1]),
        )
        trainer.run(1, progress=False)
        return partial(speech.seconds_each, trainer, count)

    def side_by_side() -> Callable[[], float]:
        count = max(2, 100 // sizes[1])
        return lambda: (
            bl.train_many(models, tasks, count, seeds=seeds, progress=False)[0].seconds / count
        )

    ways: dict[str, Callable[[], float]] = {
        "`brian2`": rounds_of("brian2"),
        f"`brian2`, {SIDE_BY_SIDE} side by side, per network": side_by_side(),
        "`standalone`": rounds_of("standalone"),
        "`native`": rounds_of("native"),
    }
    with apart(baseline.timed, sizes) as loop:
        best = best_of({"Hand-written Brian2": loop} | ways, ROUNDS)
    if find_spec("snntorch"):
        from benchmarks.surrogate import seconds_per_sample

        for batch in (1, 32, 256, 1024, 4096) if sizes == NETWORKS[0] else (1, 256, 1024):
            best[f"snnTorch, batch of {batch}, per sample"] = seconds_per_sample(
                sizes, tasks[0], batch
            )
    else:
        print("snnTorch is left out. To measure it: pip install '.[benchmarks]'\n")
    slowest = best["Hand-written Brian2"]
    rows = (
        [
            name,
            f"{float(f'{1000 * seconds:.3g}'):,g}",
            f"{slowest / seconds:,.{1 if slowest < 20 * seconds else 0}f}×",
        ]
        for name, seconds in best.items()
    )
    table(["-".join(map(str, sizes)), "ms per episode", "Against the loop"], rows)


def online() -> None:
    """Bio-backprop, with weights that change within the episode and at its end."""
    rows = []
    for sizes in NETWORKS:
        model, task = bl.network(*sizes, seed=0), bl.random_task(10, outputs=sizes[-1], seed=0)
        ways, count = {}, 50_000 // sizes[1]
        for within in (False, True):
            rule = bl.rule("bio", online=within)
            trainer = bl.Trainer(model, task, rule=rule, engine="native", seed=0)
            ways[within] = partial(speech.seconds_each, trainer, count)
        late, within_it = best_of(ways, 10).values()
        times = [f"{1e6 * late:.0f}", f"{1e6 * within_it:.0f}", f"{within_it / late:.1f}×"]
        rows.append(["-".join(map(str, sizes)), *times])
    table(["`bio`, µs per episode", "At the end", "Online", "Ratio"], rows)


def peers() -> None:
    """Speech networks against Spyx."""
    subprocess.run([sys.executable, "-m", "benchmarks.peers"], check=True)


def channels() -> None:
    """Gradients in conductances against Jaxley."""
    subprocess.run([sys.executable, "-m", "benchmarks.channels"], check=True)


def cores() -> None:
    """The same networks on two cores."""
    rows = []
    for name, case in CASES.items():
        one, two = best_of({n: speech.ours(case, 64, n).seconds for n in (1, 2)}, 10).values()
        rows.append(
            [name.partition(" (")[0], f"{1e6 * one:,.0f}", f"{1e6 * two:,.0f}", f"{one / two:.2f}×"]
        )
    table(["µs per sample", "One core", "Two", "Ratio"], rows)


def builds() -> None:
    """A process that trains for ten episodes: with empty caches, and then with what that left."""
    rows = []
    for engine in EPISODES:
        first, second = alone.twice(engine=engine, episodes=10)
        rows.append([f"`{engine}`"])
        for part in ("call", "process"):
            rows[-1].append(
                f"{first[part]:.1f}, {second[part]:.1f} ({first[part] / second[part]:.1f}×)"
            )
    table(["Seconds, first and second", "In `train`", "The whole process"], rows)


def growth() -> None:
    """Time and memory with ten times each size in turn."""
    paper = {"inputs": 100, "hidden": 10, "duration": 500, "patterns": 10}
    wide = {"inputs": 140, "hidden": 256, "duration": 100, "patterns": 1000, "episodes": 4000}
    for title, fixed, sizes in (
        ("100-10-1 on `native`", {"engine": "native"}, paper | {"episodes": 20_000}),
        ("100-10-1 on `brian2`", {"engine": "brian2"}, paper | {"episodes": 10}),
        ("140-256-20 in single precision", {"engine": "native", "wide": True}, wide),
    ):
        changes: dict[str, Any] = {"As it is": {}}
        changes |= {f"10 × {name}": {name: 10 * n} for name, n in sizes.items()}
        if "wide" in fixed:  # whose trials are each to be shown as often as before
            changes["10 × patterns"] |= changes.pop("10 × episodes")
        rounds = [
            {name: alone.measure(**fixed | sizes | own) for name, own in changes.items()}
            for _ in range(3)
        ]
        results = {n: min((own[n] for own in rounds), key=itemgetter("seconds")) for n in changes}
        base = results["As it is"]["seconds"]
        rows = (
            [name, f"{r['seconds']:.3g}", f"{r['seconds'] / base:.1f}×", f"{r['megabytes']:.0f}"]
            for name, r in results.items()
        )
        table([title, "Seconds", "Against the first", "Peak memory (MB)"], rows)


def main() -> None:
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    trainings = online, peers, cores, builds, growth
    any_network = devices, limits, repeated, scaling, gradients, channels
    parts = {part.__name__: part for part in (*trainings, *any_network)}
    parser.add_argument("--only", choices=["engines", *parts], help="run just one part")
    only = parser.parse_args().only
    prefs.codegen.target = "cython"
    print(
        f"Python {platform.python_version()}, Brian2 {version('brian2')}, llvmlite "
        f"{version('llvmlite')}\n"
    )
    for sizes in NETWORKS if only in (None, "engines") else ():
        engines(sizes)
    for name, part in parts.items():
        if only in (None, name):
            part()


if __name__ == "__main__":
    main()
