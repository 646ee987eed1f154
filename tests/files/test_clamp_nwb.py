import numpy as np
import pytest
from brian2 import mV, pA

import brianlearn as bl
from brianlearn.errors import InputError
from brianlearn.files.clamp.reading import read_current_clamp as read
from tests.files import cells
from tests.files.cells import CURRENT, VOLTAGE, assert_found
from tests.files.samples import said

HELD = {"kind": "VoltageClamp", "v": cells.ANSWER[0], "i": cells.HELD[0]}


@pytest.fixture
def nwb(tmp_path):
    return lambda *sweeps, **more: cells.nwb(tmp_path / "cell.nwb", sweeps, **more)


def test_sweeps_pair_up_by_number_or_time_or_table(nwb):
    with said():
        assert_found(read(nwb()))
        assert_found(cell := read(nwb(*[{"number": False}] * 3)))
        assert_found(read(nwb(tabled=True)))
    assert cell.names == ("response 9", "response 8", "response 7")


def test_the_bias_is_added_once(nwb):
    cell = read(nwb(*[{"i": row + 10, "bias": -10e-12} for row in CURRENT]))
    assert_found(cell)
    assert cell.source == "the stimulus series and the bias current"
    with said("not added again"):
        assert_found(read(nwb(*[{"bias": -10e-12}] * 3)))
    with said("bias_current is NaN"):
        assert_found(read(nwb(*[{"bias": np.nan}] * 3)))
    with pytest.raises(InputError, match="bias_current of -10 A"):
        read(nwb({"bias": -10.0}))


def test_protocols_and_electrodes(nwb):
    path = nwb({"protocol": "Noise 1"}, {"protocol": "Noise 2"}, {}, {"electrode": "e1"})
    with pytest.raises(InputError, match="electrodes 'e0', 'e1'"):
        read(path)
    assert_found(read(path, voltage="e1"), [0])
    with said(r"'Noise 2' \(1\), 'steps' \(1\)"):
        assert_found(read(path, voltage="e0"))
    assert_found(read(path, voltage="e0", protocol="noise*"), [0, 1])
    assert_found(read(path, voltage="e0", protocol="Noise 2,steps", sweeps=[1]), [2])
    with pytest.raises(InputError, match="no protocol 'ramp'"):
        read(path, voltage="e0", protocol="ramp")


def test_sweeps_that_cannot_serve(nwb):
    with said("1 of its 4 sweeps, which are in voltage clamp", "'response 8', for which"):
        assert_found(read(nwb({}, {"i": None}, {}, HELD)), [0, 2])
    with pytest.raises(InputError, match="recorded in voltage clamp"):
        read(nwb(HELD))
    with pytest.raises(InputError, match="has no current"):
        read(path := nwb({"i": None}))
    with pytest.raises(InputError, match=r"intracellular sweeps.*read_current_clamp"):
        bl.read_spikes(path)
    with pytest.raises(InputError, match=r"lasts 128 ms, but its stimulus .* lasts 50 ms"):
        read(nwb({"i": CURRENT[0, :500]}))


@pytest.mark.parametrize("filling", [np.nan, 0])
def test_a_sweep_that_was_stopped(nwb, filling):
    with said("cut at 50 ms"):
        cell = read(nwb({}, {"v": np.where(np.arange(1280) < 500, VOLTAGE[1], filling)}))
    assert cell.lengths.tolist() == [1280, 500]


def test_a_lost_sample_is_not_filled_in(nwb):
    path = nwb({}, {"v": np.where(np.arange(1280) == 500, np.nan, VOLTAGE[1])}, {})
    with pytest.raises(InputError, match=r"sweep 1 .* has the voltage nan at 50 ms"):
        read(path)
    assert_found(read(path, sweeps=[0, 2]), [0, 2])


def test_a_slower_sweep_is_resampled(nwb):
    with said("resampled to 0.1 ms"):
        cell = read(nwb({"v": VOLTAGE[0, ::2], "i": CURRENT[0, ::2], "rate": 5000.0}, {}))
    np.testing.assert_allclose(cell.current / pA, CURRENT[:2])
    np.testing.assert_allclose(cell.voltage / mV, VOLTAGE[:2], atol=0.03)


def test_a_stimulus_that_the_cell_was_not_given(nwb):
    with said("in the sweep 3 the voltage does not follow"):
        read(nwb({}, {}, {}, {"v": np.full(1280, -70.0), "i": 10 * CURRENT[0]}))
