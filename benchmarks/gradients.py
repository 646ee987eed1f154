"""What a gradient costs beside a run, on the five scripts; and the memory of a long one."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import brian2 as b2

import brianlearn as bl
from benchmarks import scripts
from benchmarks.alone import peak_megabytes
from benchmarks.report import best_of, table

ROUNDS = 5


def real_values(network: b2.Network) -> list[str]:
    """The keys of the variables that have equations, of the weights, and of the constants."""
    keys = []
    for each in network.objects:
        if isinstance(each, b2.NeuronGroup | b2.Synapses):
            names = each.equations.diff_eq_names | (each.equations.names & {"v", "w", "Cm", "Ri"})
            keys += [f"{each.name}.{name}" for name in sorted(names | each.namespace.keys())]
    return keys


def _seconds(network: b2.Network, duration: b2.Quantity, **options: Any) -> Callable[[], float]:
    """Of a run; and with options, of the gradient of its last potentials' sum too."""
    simulation, keys = (
        bl.Simulation(network, duration, namespace={}, threads=1),
        real_values(network),
    )

    def timed() -> float:
        started = time.perf_counter()
        run = simulation.run(seed=0)
        if options:
            run.gradient({key: 1 for key in keys if key.endswith(".v")}, keys, **options)
        return time.perf_counter() - started

    return timed


def _long_gradient() -> tuple[float, float]:
    """Its seconds, and the process's peak memory in MB."""
    b2.seed(0)
    return _seconds(scripts.hodgkin_huxley()[0], 10 * b2.second, credit=None)(), peak_megabytes()


def gradients() -> None:
    """Seconds for a run, and how many runs one with its gradient costs."""
    rows = []
    for script in scripts.SCRIPTS.values():
        b2.seed(0)
        way = partial(_seconds, *script())
        ways = {"run": way(), "exact": way(credit=None), "surrogate": way(credit=bl.Surrogate())}
        run, *others = best_of(ways, ROUNDS).values()
        rows.append([str(script.__doc__), f"{run:.3g}", *(f"{each / run:.1f}" for each in others)])
    table(["Network", "Run (s)", "With its gradient (runs)", "With a surrogate"], rows)
    with ProcessPoolExecutor(1, get_context("spawn")) as apart:
        seconds, megabytes = apart.submit(_long_gradient).result()
    print(f"4,000 Hodgkin-Huxley neurons for 10 s: {seconds:.0f} s and {megabytes:,.0f} MB\n")
