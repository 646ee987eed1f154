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


def measure(*, cold: bool = False, **settings: Any) -> dict[str, float]:
    """`train` in a new process; if `cold`, with empty caches."""
    with tempfile.TemporaryDirectory() as empty:
        caches = dict.fromkeys(["CYTHON_CACHE_DIR", "NUMBA_CACHE_DIR"] * cold, empty)
        command = [sys.executable, "-m", __name__, json.dumps(settings)]
        return json.loads(subprocess.check_output(command, env=os.environ | caches))


def train(
    engine: str,
    episodes: int,
    inputs: int = 100,
    hidden: int = 10,
    duration: int = 500,
    patterns: int = 10,
) -> dict[str, float]:
    """Seconds of building and of episodes, and the peak memory in MB."""
    task = bl.random_task(patterns, classes=10, input_size=inputs, duration=duration * ms, seed=0)
    model = bl.network(inputs, hidden, hidden_weights=(0, 300 / inputs), seed=0)  # the same drive
    started = time.perf_counter()
    seconds = bl.train(model, task, episodes, engine=engine, seed=0, progress=False).seconds
    peak = _peak_megabytes()
    return {"build": time.perf_counter() - started - seconds, "seconds": seconds, "megabytes": peak}


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    print(json.dumps(train(**json.loads(sys.argv[1]))))
