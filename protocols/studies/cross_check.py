"""One point each of figures 5, 7 and 14, on a Brian2 engine and on the kernel."""

from typing import Any

import fig05_noise
import fig07_structure
import pandas as pd
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from laboratory.measures import classify, point, scalars
from matplotlib.figure import Figure


def compute(lab: Lab) -> Tables:
    points: dict[str, tuple[Any, dict[str, Any]]] = {
        "Figure 5, jitter 10 ms": (
            fig05_noise.run,
            {"episodes": lab.episodes(10_000), "jitter_ms": 10},
        ),
        "Figure 7, 2 patterns": (
            fig07_structure.run,
            {"episodes": lab.episodes(2000), "patterns": 2, "network": "free"},
        ),
        "Figure 14, bio, 10 patterns": (classify, point(lab.episodes(10_000), 10, 10, rule="bio")),
    }
    runs = [
        scalars(lab.sweep(run, [settings, settings | {"engine": "numba"}])).assign(point=name)
        for name, (run, settings) in points.items()
    ]
    return {"runs": pd.concat(runs)[["point", "engine", "seed", "performance", "distance"]]}


def draw(tables: Tables) -> Figure:
    return dots(tables["runs"], "performance", "Performance (%)", ["point", "engine"])


PROTOCOL = Protocol(__file__, compute, draw, engine="standalone", runs=3)
