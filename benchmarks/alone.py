"""One training in a process of its own, for its cold build time and its peak memory."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from brian2 import ms

import brianlearn as bl
from benchmarks import speech


def measure(caches: str | None = None, **settings: Any) -> dict[str, float]:
    """`train` in a new process, which may have a folder of its own for all its `caches`."""
    names = ["BRIANLEARN_CACHE_DIR", "CYTHON_CACHE_DIR"]
    environment = os.environ | (dict.fromkeys(names, caches) if caches else {})
    command, started = [sys.executable, "-m", __name__, json.dumps(settings)], time.perf_counter()
    found = json.loads(subprocess.check_output(command, env=environment))
    return found | {"process": time.perf_counter() - started}


def twice(**settings: Any) -> list[dict[str, float]]:
    """With empty caches, and then with what that left in them."""
    with tempfile.TemporaryDirectory() as caches:
        return [measure(caches, **settings) for _ in range(2)]


def train(
    engine: str,
    episodes: int,
    inputs: int = 100,
    hidden: int = 10,
    duration: int = 500,
    patterns: int = 10,
    wide: bool = False,
) -> dict[str, float]:
    """Seconds in the whole call and in its episodes, and the peak memory in MB."""
    settings: dict[str, Any] = {"engine": engine, "seed": 0, "progress": False, "threads": 1}
    if wide:
        case = speech.Case((hidden,), inputs=inputs, steps=duration, trials=patterns)
        task, (model, rule) = speech.task(case), speech.rule(case, 64)
        settings |= {"rule": rule, "precision": "single"}
    else:
        task = bl.random_task(
            patterns, classes=10, input_size=inputs, duration=duration * ms, seed=0
        )
        model = bl.network(
            inputs, hidden, hidden_weights=(0, 300 / inputs), seed=0
        )  # the same drive
    started = time.perf_counter()
    seconds = bl.train(model, task, episodes, **settings).seconds
    return {
        "call": time.perf_counter() - started,
        "seconds": seconds,
        "megabytes": peak_megabytes(),
    }


def peak_megabytes() -> float:
    """This process's."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    print(json.dumps(train(**json.loads(sys.argv[1]))))
