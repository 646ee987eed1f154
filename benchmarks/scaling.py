"""The five scripts with ten times the size or the duration, and on two cores."""

from functools import partial

import brian2 as b2

import brianlearn as bl
from benchmarks import scripts
from benchmarks.report import Way, best_of, seconds_of, table

ROUNDS = 5


def _timed(network: b2.Network, duration: b2.Quantity, threads: int = 1) -> Way:
    """A whole call of `Simulation.run`."""
    simulation = bl.Simulation(network, duration, namespace={}, threads=threads)
    return partial(seconds_of, partial(simulation.run, seed=0))


def scaling() -> None:
    """Print both tables."""
    growing, sharing = [], []
    for script in scripts.SCRIPTS.values():
        b2.seed(0)
        (network, duration), (large, _) = script(), script(10)
        ways = [_timed(network, duration), _timed(network, 10 * duration), _timed(large, duration)]
        if shared := script in (scripts.currents, scripts.hodgkin_huxley):
            ways.append(_timed(large, duration, threads=2))
        base, longer, larger, *two = best_of(dict(enumerate(ways)), ROUNDS).values()
        growing.append([str(script.__doc__), *(f"{each / base:.1f}×" for each in (larger, longer))])
        if shared:
            times = (f"{each:.3g}" for each in (larger, *two))
            sharing.append([f"10 × {script.__doc__}", *times, f"{larger / two[0]:.2f}×"])
    table(["Time", "10 × the size", "10 × the duration"], growing)
    table(["Seconds", "One core", "Two", "Faster"], sharing)
