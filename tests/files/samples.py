"""One recording for the readers to find again, and ways to follow what they say."""

import re
import warnings
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
import pynwb
from brian2 import Hz, ms

import brianlearn as bl

TRIALS, UNITS, BINS = 6, 4, 100
LABELS = ["a", "b"] * 3
RASTER = (np.random.default_rng(0).random((TRIALS, UNITS, BINS)) < 0.08).astype(np.uint8)
RASTER[1, 2], RASTER[2, 0] = 0, np.arange(BINS) == 41  # an empty train, and a lone spike
TRIAL, UNIT, TIME = np.nonzero(RASTER)
PATTERNS = tuple(bl.Spikes(UNIT[k == TRIAL], TIME[k == TRIAL] * ms, UNITS) for k in range(TRIALS))
ONSETS = 30 + 1.5 * np.arange(TRIALS)  # seconds
CLOCK = ONSETS[TRIAL] + TIME / 1000
WINDOW = (0 * ms, BINS * ms)


def trains(scale=1.0):
    """[trial, unit] of spike times."""
    cells = np.empty((TRIALS, UNITS), object)
    for index in np.ndindex(cells.shape):
        cells[index] = np.flatnonzero(RASTER[index]) * scale
    return cells


def assert_found(recording, labels=LABELS):
    assert recording.patterns == PATTERNS
    assert recording.labels == (labels and tuple(labels))


@contextmanager
def said(*expected):
    """Each pattern is matched by a warning. With no pattern there is none, and with None any."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    texts = [str(each.message) for each in caught if each.category is bl.BrianlearnWarning]
    assert expected or not texts, texts
    for pattern in filter(None, expected):
        assert any(re.search(pattern, text) for text in texts), (pattern, texts)


def settled(read, source, **options):
    """Read as a user would who takes the first error's advice. Also returns that advice."""
    try:
        return read(source, **options), {}
    except bl.InputError as error:
        advice = re.search(r"If that fits, add: (.*)", str(error))
        assert advice, str(error)
    added = eval(f"dict({advice[1]})", {"ms": ms, "Hz": Hz})
    return read(source, **options | added), added


def nwb_file():
    return pynwb.NWBFile("a test", "test", datetime(2020, 1, 1, tzinfo=UTC))


def saved_nwb(file, folder):
    with pynwb.NWBHDF5IO(folder / "session.nwb", "w") as out:
        out.write(file)
    return folder / "session.nwb"
