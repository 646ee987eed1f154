"""Run `brianlearn fit` on current-clamp recordings, and count the held-out sweeps' spikes.

The committed results are for 171116sh_0018.abf and File_axon_5.abf of swharden/pyABF, and for
99111002.nwb of BlueBrain/BluePyEfe, which are not part of this project. The model's counts are
those of the Brian2 script that the command writes.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies.fits import one_at_a_time


def python(*arguments: Any, folder: str | None = None) -> str:
    """What a program prints."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    if done.returncode:
        raise bl.InputError(done.stderr.strip())
    return done.stdout


def run(seed: int, engine: str, quick: bool, path: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        began, limit = time.perf_counter(), ["--time-limit", 2] if quick else []
        said = python(
            "-m", "brianlearn", "fit", path, "--json", "--seed", seed, "--out", out, *limit
        )
        seconds, result = time.perf_counter() - began, json.loads(said)
        if quick:  # Brian2 heeds this file, and then needs no compiler
            Path(out, "brian_preferences").write_text("codegen.target = 'numpy'")
        counts = np.array(re.findall(r"(\d+) spikes", python("cell.py", folder=out)), int)
    held = np.array(result["held_out"])
    recorded, model = np.array(result["recorded_spikes"])[held], counts[held]
    return {
        "file": Path(path).name,
        "recorded": " ".join(map(str, recorded)),
        "model": " ".join(map(str, model)),
        "worst_miss": np.max(np.abs(model - recorded) / np.maximum(2, recorded / 5), initial=0),
        "seconds": seconds,
    }


def compute(lab: Lab) -> Tables:
    if not lab.files:
        raise bl.InputError("Name one or more current-clamp recordings.")
    points = [{"path": path} for path in lab.files]
    return {"runs": one_at_a_time(lab, run, points).drop(columns="path")}


def draw(tables: Tables) -> Figure:
    label = "The worst held-out count's miss, where 1 is two spikes or a fifth"
    return dots(tables["runs"], "worst_miss", label, ["file"])


PROTOCOL = Protocol(__file__, compute, draw, takes_files="current-clamp recordings")
