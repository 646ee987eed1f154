import neo
import numpy as np
import pytest
from brian2 import kHz, mV

import brianlearn as bl
from brianlearn.errors import InputError
from brianlearn.files.clamp.reading import read_current_clamp as read
from tests.files import cells
from tests.files.cells import CURRENT, VOLTAGE, assert_found, igor
from tests.files.samples import said


def waves(folder, voltage="c1_ch2_{}", current="c1_ch3_{}", **scale):
    return (
        [
            igor(folder / f"{name.format(k + 8)}.ibw", row, unit, **scale)
            for k, row in enumerate(rows)
        ]
        for name, rows, unit in ((voltage, VOLTAGE / 1000, "V"), (current, CURRENT, "pA"))
    )


@pytest.mark.parametrize("names", [("c1_ch2_{}", "c1_ch3_{}"), ("Vm{}", "Im{}"), ("{}_V", "{}_I")])
def test_waves_are_paired_by_their_names(tmp_path, names):
    voltages, currents = waves(tmp_path, *names)
    with said():
        assert_found(cell := read([*currents[::-1], *voltages]))
    assert cell.names == tuple(each.stem for each in voltages)
    signal = neo.io.IgorIO(voltages[2]).read_analogsignal()
    np.testing.assert_allclose(cell.voltage[2] / mV, signal.rescale("mV").magnitude[:, 0], 1e-6)
    for given, other in ((voltages, currents), (currents, voltages)):
        with said(f"also read '{other[1].name}'"):
            assert_found(read(given[1]), [1])


def test_the_current_of_another_sweep_or_cell_is_not_taken(tmp_path):
    voltages, currents = waves(tmp_path)
    currents[1].rename(tmp_path / "c2_ch2_9.ibw")
    igor(tmp_path / "c1_ch2_11.ibw", CURRENT[0], "pA")
    for files in (voltages[1], [voltages[1], currents[0]]):
        with pytest.raises(InputError, match=r"c1_ch2_9.ibw: has no current"), said(None):
            read(files)
    assert_found(read(voltages[1], current=tmp_path / "c2_ch2_9.ibw"), [1])


def test_two_currents_fit(tmp_path):
    voltages, _ = waves(tmp_path)
    igor(tmp_path / "c1_ch1_8.ibw", CURRENT[1], "pA")
    with pytest.raises(InputError, match="could each belong"):
        read(voltages[0])


def test_scales_of_time(tmp_path):
    for scale, message, options in [
        ({"step": 0.1, "time_unit": "ms"}, None, {}),
        ({"step": 1e-4, "time_unit": ""}, None, {}),
        ({"step": 0.1, "time_unit": ""}, "time_unit='ms'", {"time_unit": "ms"}),
        ({"step": 1, "time_unit": ""}, "no scale of time", {"sample_rate": 10 * kHz}),
    ]:
        files = [path for each in waves(tmp_path, **scale) for path in each]
        if message:
            with pytest.raises(InputError, match=message):
                read(files)
        assert_found(read(files, **options))


def test_waves_without_units(tmp_path):
    voltage, current = igor(tmp_path / "a.ibw", VOLTAGE[2], ""), tmp_path / "b.ibw"
    igor(current, CURRENT[2] / 1000, "")
    with pytest.raises(InputError, match="has no unit"):
        read([voltage, current])
    with pytest.raises(InputError, match=r"b.ibw: the wave has no unit. Set current_unit"):
        read(voltage, current=current, voltage_unit="mV")
    assert_found(read(voltage, current=current, voltage_unit="mV", current_unit="nA"), [2])


def test_refusals(tmp_path):
    voltage, current = igor(tmp_path / "V.ibw", cells.HELD[2], "mV"), tmp_path / "I.ibw"
    for values, message in [(cells.ANSWER[2], "voltage clamp"), (CURRENT[0, :99], "99 samples")]:
        with pytest.raises(InputError, match=message):
            read([voltage, igor(current, values, "pA")])
    with pytest.raises(InputError, match=r"is an Igor wave.*read_current_clamp"):
        bl.read_spikes(voltage)
    voltage.write_bytes(voltage.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be read as an Igor wave"):
        read(voltage)
