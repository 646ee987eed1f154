"""Gradients in conductances against Jaxley, on one core. It needs a process of its own."""

from functools import partial
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

from benchmarks import cells
from benchmarks.report import best_of, on_one_core, seconds_of, table

ROUNDS = 7


def _second_call(way: cells.Differentiated) -> float:
    """Its seconds. The first would pay for tidying the memory that the way before has freed."""
    way()
    return seconds_of(way)


def main() -> None:
    """Print the table."""
    on_one_core()
    if not find_spec("jaxley"):
        print("Jaxley is left out. To measure it: pip install '.[benchmarks]'\n")
        return
    print(f"Jaxley {version('jaxley')}, JAX {version('jax')}\n")
    rows = []
    for name, case in cells.CASES.items():
        theirs = dict(import_module("benchmarks.in_jaxley").ways(case))
        ours = {"recorded": cells.ours(case, recorded=True)}
        if not case.is_tree:
            ours["summed in the model"] = cells.ours(case, recorded=False)
        ways = theirs | ours
        results = {label: way() for label, way in ways.items()}
        best = best_of({label: partial(_second_call, way) for label, way in ways.items()}, ROUNDS)
        peer = min(theirs, key=best.__getitem__)
        for label in ours:
            # The two sides number a tree's compartments differently.
            (loss, gradient), (wanted, slopes) = results[label], results[peer]
            apart = np.abs(np.sort(gradient) - np.sort(slopes)).max(1) / np.abs(slopes).max(1)
            differ = f"{max(abs(loss / wanted - 1), apart.max()):.0e}"
            times = f"{1000 * best[peer]:.3g} ({peer})", f"{1000 * best[label]:.3g}"
            rows.append([f"{name}; {label}", *times, f"{best[peer] / best[label]:.1f}×", differ])
    table(["ms for a loss and its gradient", "Jaxley", "Ours", "Faster", "Results differ by"], rows)


if __name__ == "__main__":
    main()
