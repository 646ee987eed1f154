"""Measure the engines against a hand-written Brian2 loop and snnTorch, and print Markdown tables.

It takes under a quarter of an hour, and needs an otherwise idle machine.
"""

import argparse
import platform
import time
from collections.abc import Callable, Iterable
from importlib.metadata import version
from importlib.util import find_spec

from brian2 import prefs

import brianlearn as bl
from benchmarks import alone
from benchmarks.baseline import Baseline

NETWORKS = [(100, 10, 1), (100, 30, 1), (100, 60, 30)]
ROUNDS = 2
SIDE_BY_SIDE = 50
#: Episodes in one round, for the smallest network.
EPISODES = {"brian2": 50, "standalone": 2000, "numba": 10_000}


def engines(sizes: tuple[int, int, int]) -> None:
    """Each way's best of several interleaved rounds, so that all meet the same machine."""
    seeds = range(SIDE_BY_SIDE)
    models = [bl.network(*sizes, seed=seed) for seed in seeds]
    tasks = [bl.random_task(10, outputs=sizes[-1], seed=seed) for seed in seeds]

    def rounds_of(engine: str) -> Callable[[], float]:
        trainer, count = (
            bl.Trainer(models[0], tasks[0], engine=engine, seed=0),
            max(25, EPISODES[engine] * 10 // sizes[1]),
        )
        trainer.run(1, progress=False)

        def one_round() -> float:  # by the clock on the wall, with all that a call of run() costs
            started = time.perf_counter()
            trainer.run(count, progress=False)
            return (time.perf_counter() - started) / count

        return one_round

    def baseline() -> Callable[[], float]:
        loop = Baseline(models[0], tasks[0])
        loop.seconds(2)  # warms the Cython cache, whose first use would flatter every ratio
        return lambda: loop.seconds(4)

    def side_by_side() -> Callable[[], float]:
        count = max(2, 100 // sizes[1])
        return lambda: (
            bl.train_many(models, tasks, count, seeds=seeds, progress=False)[0].seconds / count
        )

    ways: dict[str, Callable[[], float]] = {
        "Hand-written Brian2": baseline(),
        "`brian2`": rounds_of("brian2"),
        f"`brian2`, {SIDE_BY_SIDE} side by side, per network": side_by_side(),
        "`standalone`": rounds_of("standalone"),
        "`numba`": rounds_of("numba"),
    }
    rounds = [{name: way() for name, way in ways.items()} for _ in range(ROUNDS)]
    best = {name: min(each[name] for each in rounds) for name in ways}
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


def builds() -> None:
    """The wait before the first episode."""
    rows = [
        [
            f"`{engine}`",
            *(
                f"{alone.measure(engine=engine, episodes=1, cold=cold)['build']:.0f}"
                for cold in (True, False)
            ),
        ]
        for engine in EPISODES
    ]
    table(["Build", "First ever (s)", "Later, in a new process (s)"], rows)


def growth() -> None:
    """Time and memory with ten times each size in turn."""
    for engine, episodes in (("numba", 10_000), ("brian2", 10)):
        sizes = {"inputs": 100, "hidden": 10, "duration": 500, "patterns": 10, "episodes": episodes}
        changes: dict[str, dict[str, int]] = {f"As it is, {episodes:,} episodes": {}} | {
            f"10 × {name}": {name: 10 * size} for name, size in sizes.items()
        }
        if engine == "numba":
            changes["1,000,000 episodes"] = {"episodes": 10**6}
        results = {
            name: alone.measure(cold=False, engine=engine, **sizes | change)
            for name, change in changes.items()
        }
        base = next(iter(results.values()))["seconds"]
        rows = (
            [name, f"{r['seconds']:.3g}", f"{r['seconds'] / base:.1f}×", f"{r['megabytes']:.0f}"]
            for name, r in results.items()
        )
        table([f"100-10-1 on `{engine}`", "Seconds", "Against the first", "Peak memory (MB)"], rows)


def table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Print a Markdown table."""
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    print("".join(f"| {' | '.join(line)} |\n" for line in lines), flush=True)


def main() -> None:
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=["engines", "builds", "growth"], help="run just one part")
    only = parser.parse_args().only
    prefs.codegen.target = "cython"
    print(
        f"Python {platform.python_version()}, Brian2 {version('brian2')}, Numba "
        f"{version('numba')}\n"
    )
    for sizes in NETWORKS if only in (None, "engines") else ():
        engines(sizes)
    for part in (builds, growth):
        if only in (None, part.__name__):
            part()


if __name__ == "__main__":
    main()
