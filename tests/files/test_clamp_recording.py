import pickle

import numpy as np
import pytest
from brian2 import ms, mV, nA, pA

from brianlearn.errors import InputError
from brianlearn.files.clamp.recording import CurrentClamp
from tests.files import cells


def times(cell, *threshold):
    return [each.times_ms.tolist() for each in cell.spikes(*threshold)]


def made(voltage):
    return CurrentClamp(voltage * mV, np.ones_like(voltage) * pA, cells.DT * ms)


def test_short_sweeps_are_filled_up():
    voltage, current = [[-70, -60, -50] * mV, [-65, -55] * mV], [[1, 2, 3] * pA, [4, 5] * nA]
    cell = CurrentClamp(voltage, current, 2 * ms, names=["a", "b"])
    np.testing.assert_allclose(cell.voltage / mV, [[-70, -60, -50], [-65, -55, np.nan]])
    np.testing.assert_allclose(cell.current / pA, [[1, 2, 3], [4000, 5000, 5000]])
    assert (len(cell), cell.names, cell.lengths.tolist()) == (2, ("a", "b"), [3, 2])
    assert cell.duration == 6 * ms
    assert CurrentClamp(cell.voltage, cell.current, cell.dt).lengths.tolist() == [3, 2]
    for each in (cell, pickle.loads(pickle.dumps(cell))):
        with pytest.raises(ValueError, match="read-only"):
            each.voltage[0, 0] = 0 * mV


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"voltage": np.zeros(3)}, "voltage: must be a voltage with a Brian2 unit"),
        ({"current": [1, 2, 3] * mV}, "current: must be a current"),
        ({"current": [1, 2] * pA}, "3 samples of voltage and 2 of current"),
        ({"current": np.ones((2, 3)) * pA}, "1 sweeps of voltage and 2 of current"),
        ({"voltage": [1, np.nan, 3] * mV}, "got nan at sample 1 of sweep 0"),
        ({"current": [1, 2, np.inf] * pA}, "got inf at sample 2"),
        ({"voltage": np.ones((1, 1, 3)) * mV}, r"shapes \[\(1, 1, 3\)\]"),
        ({"dt": 0.1}, "dt: must be a time"),
        ({"names": "a"}, "a name for each"),
    ],
)
def test_refused(changes, message):
    with pytest.raises(InputError, match=message):
        CurrentClamp(**{"voltage": [1, 2, 3] * mV, "current": [1, 2, 3] * pA, "dt": ms} | changes)


def test_crossings_are_interpolated():
    cell = made(cells.VOLTAGE)
    assert cell.spike_threshold == 0 * mV
    for found, peaks in zip(times(cell), cells.PEAKS, strict=True):
        assert found == pytest.approx([(peak - 1.25) * cells.DT for peak in peaks])
    assert times(cell, 20 * mV)[1] == pytest.approx([59.95])
    assert times(cell, 31 * mV) == [[], [], []]


def test_noise_does_not_cross_twice_nor_a_sweep_begin_with_a_spike():
    voltage = np.array([5.0, -60, -1, 1, -2, 2, 30, 1, -1, 1, -60, -10, 10])
    assert times(made(voltage), 0 * mV) == [pytest.approx([0.25, 1.15])]


@pytest.mark.parametrize("offset", [-45, 65])
def test_the_threshold_follows_an_offset(offset):
    noise = np.random.default_rng(0).normal(0, 0.5, cells.VOLTAGE.shape)
    cell = made(cells.VOLTAGE + offset + noise)
    assert [len(each) for each in times(cell, 0 * mV)] != [0, 1, 3]
    for found, peaks in zip(times(cell), cells.PEAKS, strict=True):
        assert found == pytest.approx(np.multiply(peaks, cells.DT), abs=0.3)


def test_a_slow_rise_through_zero_is_no_spike():
    assert times(made(-70 + 80 * np.sin(np.linspace(0, np.pi, 5000)))) == [[]]
