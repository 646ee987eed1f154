import numpy as np
import pytest
from brian2 import Hz, pA

import brianlearn as bl
from brianlearn.errors import InputError
from brianlearn.files.clamp.reading import read_current_clamp as read
from tests.files import cells
from tests.files.cells import CURRENT, STEPS, VOLTAGE, assert_found, output
from tests.files.samples import said

CELL = ("IN 0", "mV", VOLTAGE)
NOISE = np.random.default_rng(0).normal(0, 1, CURRENT.shape)


@pytest.fixture
def abf(tmp_path):
    return lambda *parts, **more: cells.abf(tmp_path / "cell.abf", *parts, **more)


def test_steps_on_a_holding_current(abf):
    with said():
        cell = read(abf())
    assert_found(cell)
    assert (cell.source, cell.names) == ("the command waveform of DAC 0", ("0", "1", "2"))


def test_steps_are_as_neo_draws_them(abf):
    from neo.rawio import AxonRawIO

    path = abf(None, [output(epochs=[(1, 20, 5, 100, 30, 0, 0), (1, -5, 0, 77, 1, 0, 0)])])
    reader = AxonRawIO(str(path))
    reader.parse_header()
    assert_found(read(path), current=np.array(reader.read_raw_protocol()[0])[:, 0])


def test_a_ramp_that_keeps_its_level(abf):
    ramp = output(epochs=[(0, 99, 0, 50, 0, 0, 0), (2, 40, 50, 1001, 0, 0, 0)], keeps=1)
    current = read(abf(None, [ramp])).current / pA
    expected = [[-10, -10, 15, 40, 40], [40, 40, 65, 90, 90], [90, 90, 115, 140, 140]]
    np.testing.assert_allclose(current[:, [0, 20, 520, 1020, -1]], expected)


def test_pulses_rise_from_the_epoch_before(abf):
    train = output(epochs=[(1, 5, 0, 80, 0, 0, 0), (3, 100, 0, 300, 0, 100, 10)])
    expected = [-10] * 20 + [5] * 80 + ([100] * 10 + [5] * 90) * 3 + [-10] * 880
    assert_found(read(abf(None, [train])), current=np.array([expected] * 3))


def test_a_stimulus_file_that_is_kept_in_the_recording(abf):
    played = 100 * np.sin(cells.TIME)
    cell = read(abf(None, [output(source=2, played=played)]))
    np.testing.assert_allclose(cell.current / pA, [played] * 3, atol=0.07)


@pytest.mark.parametrize(
    ("changes", "more", "reason"),
    [
        ({"source": 2}, {}, "comes from a stimulus file"),
        ({}, {"listed": 1}, "follows a user list"),
        ({}, {"alternate": 1}, "alternates"),
        ({"train": 1}, {}, "a train before each sweep"),
        ({"epochs": [*STEPS, (5, 9, 0, 99, 0, 9, 0)]}, {}, "has a cosine"),
        ({"epochs": [(1, 9, 0, 1000, 200, 0, 0)]}, {}, "outlast sweep 2"),
        ({"on": 0}, {}, "no waveform was played"),
        ({}, {"mode": 3}, "gap-free"),
        ({"epochs": STEPS[:1]}, {}, "never changes"),
        ({"unit": "V", "holding": 0}, {}, "is in 'V'"),
    ],
)
def test_an_unknown_command_needs_a_recorded_current(abf, changes, more, reason):
    with pytest.raises(InputError, match=f"has no current.*{reason}"):
        read(abf(None, [output(**changes)], **more))
    with pytest.raises(InputError, match="'IN 1' holds only noise"):
        read(abf([CELL, ("IN 1", "pA", 15 + NOISE)], [output(**changes)], telegraph=1, **more))
    path = abf([CELL, ("IN 1", "nA", CURRENT / 1000)], [output(**changes)], telegraph=1, **more)
    with said(f"{reason}.*the recorded channel 'IN 1'"):
        assert_found(read(path))


def test_a_channel_that_follows_the_command_brings_the_amplifiers_holding_current(abf):
    path = abf([CELL, ("IN 1", "pA", recorded := CURRENT - 40 + NOISE)])
    assert_found(cell := read(path), current=recorded)
    assert cell.source == "the recorded channel IN 1"
    assert_found(read(path, current="dac0"))


def test_other_channels_do_not_replace_the_command(abf):
    with said():
        assert_found(read(abf([("TTL", "V", 0 * NOISE), CELL, ("IN 1", "pA", NOISE)])))
    with said("'IN 1' does not match the command"):
        assert_found(read(abf([CELL, ("IN 1", "pA", 5 * CURRENT)])))


def test_two_cells(abf):
    path = abf([("IN 1", "mV", VOLTAGE[::-1]), CELL], [output(on=0), output()])
    with pytest.raises(InputError, match="could each be the membrane potential"):
        read(path)
    with pytest.raises(InputError, match="which was given to 'IN 0'"):
        read(path, voltage="IN 0")
    with pytest.raises(InputError, match="no channel or output 'IN 7'"):
        read(path, voltage="IN 0", current="IN 7")
    assert_found(read(path, voltage="IN 0", current="DAC 1"))


@pytest.mark.parametrize("monitored", [[], [("IN 1", "mV", cells.HELD)]])
def test_voltage_clamp(abf, monitored):
    path = abf([("IN 0", "pA", cells.ANSWER), *monitored], [output("mV")])
    with pytest.raises(InputError, match=r"voltage clamp \(the channel 'IN 0' is in pA"):
        read(path)


def test_a_channel_in_the_wrong_unit(abf):
    with pytest.raises(InputError, match="reported current clamp, but the channel 'IN 0' is in pA"):
        read(path := abf([("IN 0", "pA", VOLTAGE)], telegraph=1))
    with said("is said to be in pA"):
        assert_found(read(path, voltage="IN 0", voltage_unit="mV"))


def test_means_of_runs(abf):
    with said("mean of up to 4 runs"):
        read(abf(runs=4))


def test_the_first_version(tmp_path):
    assert_found(cell := read(cells.abf1(path := tmp_path / "old.abf")))
    assert cell.source == "the command waveform of DAC 1"
    for change, message in [
        ({"extra": [(3362, "h", 1)]}, "user list"),
        ({"extra": [(126, "f", 500)]}, "changes its sampling rate"),
        ({"version": 1.5}, "ABF version 1.5"),
    ]:
        with pytest.raises(InputError, match=message):
            read(cells.abf1(path, **change))


def test_files_are_joined_and_sweeps_chosen(abf, tmp_path):
    cell = read([abf(), cells.abf1(tmp_path / "old.abf")], sweeps=[5, 0])
    assert_found(cell, [2, 0])
    assert cell.names == ("old/2", "cell/0")


def test_refusals(abf, tmp_path):
    path = abf()
    for files, options, message in [
        (path, {"sweeps": [3]}, "no sweep 3.*from 0 to 2"),
        (path, {"sweeps": 1}, "must be a list"),
        (path, {"sample_rate": 5 * Hz}, "an ABF file, which has no option sample_rate"),
        (path, {"current_unit": "mV"}, "must be one of A, "),
        ([path, path], {}, "named twice"),
        (tmp_path, {}, "is a folder"),
        (tmp_path / "none.abf", {}, "cannot be read"),
        ([], {}, "must be the name of a file"),
    ]:
        with pytest.raises(InputError, match=message):
            read(files, **options)
    with pytest.raises(InputError, match=r"is an ABF file.*read_current_clamp"):
        bl.read_spikes(path)
    whole = path.read_bytes()
    for size in (0, 40, 700, len(whole) // 2):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"(?i)copy it again"):
            read(path)
