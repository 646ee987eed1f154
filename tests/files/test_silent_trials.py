"""NA and NaN as the time of a trial that has no spike."""

import numpy as np
import pytest
from brian2 import ms

import brianlearn as bl
from tests.files.samples import said, settled

HEAD = "trial,label,unit,time_ms\n0,a,1,20.5\n0,a,2,30\n"


@pytest.mark.parametrize("word", ["NA", "NaN", "nan", "#N/A", "<NA>", "NULL", '"NA"', " NA ", "[]"])
def test_a_silent_trial_is_kept_and_adds_no_unit(tmp_path, word):
    rows = f"1,b,{word},{word}\n2,a,1,{word}\n2,{word},2,{word}\n{word},{word},3,{word}\n"
    (path := tmp_path / "a.csv").write_text(HEAD + rows)
    silent = bl.Spikes([], [] * ms, 3)
    patterns = [bl.Spikes([0, 1], [20.5, 30] * ms, 3), silent, silent]
    with said():
        assert bl.read_spikes(path) == bl.Recording(patterns, "012", "123", "aba")


def test_na_can_still_be_a_name(tmp_path):
    (path := tmp_path / "a.csv").write_text(HEAD + "1,NA,1,5\n2,NA,1,NaN\n3,a,NA,\n")
    recording = bl.read_spikes(path)
    assert (recording.labels, recording.units) == (("a", "NA", "NA", "a"), ("1", "2", "NA"))


def test_lines_of_trains_and_targets(tmp_path):
    (path := tmp_path / "a.txt").write_text("10.5 20 30 41 55\n#N/A\nNA\n15 NaN\n")
    recording, _ = settled(bl.read_spikes, path)
    assert [len(each) for each in recording.patterns] == [5, 0, 0, 1]
    path.write_text("label,unit,time_ms\ngo,1,100\nstay,NA,NA\n")
    assert bl.read_targets(path) == {
        "go": bl.Spikes([0], [100] * ms, 1),
        "stay": bl.Spikes([], [] * ms, 1),
    }


def test_a_matrix_with_a_row_for_each_spike(tmp_path):
    rows = np.c_[np.repeat([0, 2], 10), np.tile(np.arange(10) * 20, 2) + np.arange(20) / 4]
    np.save(path := tmp_path / "a.npy", np.r_[rows, [[1, np.nan]]])
    with pytest.raises(bl.InputError, match="a row for each spike"):
        bl.read_spikes(path)
    options = {"time_column": "2", "trial_column": "1", "time_unit": "ms"}
    assert [len(each) for each in bl.read_spikes(path, **options).patterns] == [10, 0, 10]
    np.save(path, np.r_[rows, [[1, np.inf]]])
    with pytest.raises(bl.InputError, match="not a finite number, but inf"):
        bl.read_spikes(path, **options)
