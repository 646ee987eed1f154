"""What a reading knows of its file, besides the recording."""

import numpy as np
import pytest
from brian2 import ms

from brianlearn.files.options import Options
from brianlearn.files.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::brianlearn.BrianlearnWarning")


def test_onsets_follow_the_recordings_trials(tmp_path):
    (spikes := tmp_path / "spikes.csv").write_text("unit,time_s\n1,1.1\n1,2.2\n1,3.3\n1,4.4\n")
    (events := tmp_path / "events.csv").write_text(
        "trial,onset_s,label\nc,1,x\nb,2,\nd,3,y\na,4,x\n"
    )
    reading = read(spikes, Options(events=events, window=(-100 * ms, 600 * ms)))
    assert reading.recording.trials == ("a", "c", "d")
    assert reading.onsets_ms.tolist() == [4000, 1000, 3000]
    assert reading.bin_ms is None


def test_counts_keep_the_width_of_their_bins(tmp_path):
    np.save(path := tmp_path / "counts.npy", np.ones((4, 3, 5)))
    reading = read(path, Options(bin=20 * ms))
    assert (reading.bin_ms, reading.onsets_ms) == (20, None)
