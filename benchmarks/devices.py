"""The device "brianlearn" beside Brian2's `cpp_standalone`, each script in a new process."""

import json
import os
import subprocess
import sys
import tempfile
import time

from benchmarks.report import table
from benchmarks.scripts import SCRIPTS

DEVICES, ROUNDS = ("cpp_standalone", "brianlearn"), 3


def _cold(name: str, device: str) -> dict[str, float]:
    """On one core, with nothing in any cache."""
    command = [sys.executable, "-m", "benchmarks.scripts", name, device]
    core = {min(os.sched_getaffinity(0))}
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        done = subprocess.run(
            command,
            env=os.environ | {"BRIANLEARN_CACHE_DIR": cache},
            preexec_fn=lambda: os.sched_setaffinity(0, core),
            stdout=subprocess.PIPE,
            check=True,
        )
        return {"all": time.perf_counter() - started, **json.loads(done.stdout.splitlines()[-1])}


def devices() -> None:
    """Seconds in the loop, and from the start of Python to its end."""
    rows = []
    for name, script in SCRIPTS.items():
        rounds = [[_cold(name, device) for device in DEVICES] for _ in range(ROUNDS)]
        row = [str(script.__doc__)]
        for part in ("loop", "all"):
            theirs, ours = (min(each[k][part] for each in rounds) for k in (0, 1))
            row += [f"{theirs:.3g}", f"{ours:.3g}", f"{theirs / ours:.1f}×"]
        rows.append([*row, " and ".join(f"{each['spikes']:,}" for each in rounds[0])])
    header = ["Loop, C++ (s)", "Ours", "Faster", "Whole script, C++ (s)", "Ours", "Sooner"]
    table(["Network", *header, "Spikes"], rows)
