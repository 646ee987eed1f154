"""A column is found by its exact name, wherever it stands."""

import numpy as np
import pandas as pd
import pytest
from brian2 import ms

import brianlearn as bl
from brianlearn.files import roles
from tests.files.samples import (
    CLOCK,
    LABELS,
    ONSETS,
    RASTER,
    TIME,
    TRIAL,
    UNIT,
    WINDOW,
    assert_found,
    nwb_file,
    said,
    saved_nwb,
)

OTHERS = {f"m{k}": 1 + k % 2 for k in range(40)}


@pytest.fixture(params=[1, -1])
def save(request, tmp_path):
    """Writes a table with its columns forwards, or backwards."""

    def save(name, columns):
        pd.DataFrame(columns).iloc[:, :: request.param].to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("role", "exact", "other"),
    [
        ("time", "time", "onset_ms"),
        ("time", "spike_time_ms", "event_time_s"),
        ("time", "time_ms", "Time (ms)"),
        ("event", "onset_s", "spike_time_s"),
        ("label", "label", "Label"),
        ("label", "condition", "stim_id"),
        ("unit", "cluster", "cluster_label"),
        ("trial", "sweep", "sweep_name"),
    ],
)
def test_an_exact_name_beats_a_likely_one(role, exact, other):
    assert roles.named([exact, other], role) == roles.named([other, exact], role) == [exact]


def test_a_probe_column_is_noticed_in_a_wide_table(save):
    spikes = {"trial": TRIAL, "unit": UNIT % 2, "time_ms": TIME, **OTHERS, "probe": UNIT // 2}
    with said("several values of 'probe'"):
        bl.read_spikes(save("a.csv", spikes))


@pytest.mark.parametrize("bins", [{}, {"time_ms": 0}])
def test_counts_beside_many_other_numbers(save, bins):
    trial, unit = np.indices(RASTER.shape[:2]).reshape(2, -1)
    counts = {"trial": trial, "unit": unit, "count": RASTER.sum(axis=2).ravel()}
    with said("not read as counts"):
        recording = bl.read_spikes(save("a.csv", counts | bins | OTHERS), bin=100 * ms)
    assert np.array_equal([each.counts() for each in recording.patterns], RASTER.sum(axis=2))


def test_names_given_for_events_and_labels(save):
    clock = save("a.csv", {"unit": UNIT, "time_s": CLOCK})
    events = save("e.csv", {"n": list("uvwxyz"), "go_s": ONSETS, **OTHERS, "what": LABELS})
    options = {"align": "go_s", "trial_column": "n", "label_column": "what", "window": WINDOW}
    assert_found(recording := bl.read_spikes(clock, events=events, **options))
    assert recording.trials == tuple("uvwxyz")
    trials = save("a.csv", {"trial": TRIAL, "unit": UNIT, "time_ms": TIME})
    labels = save("l.csv", {"5": 1, "what": LABELS})
    assert_found(bl.read_spikes(trials, labels=labels, label_column="what"))
    labels = save("l.csv", {"rank": range(6), "label": LABELS, "order": range(5, -1, -1)})
    with pytest.raises(bl.InputError, match="any of 'order', 'rank' could name the trials"):
        bl.read_spikes(trials, labels=labels)


def test_phy_finds_the_clusters_in_any_column(tmp_path, save):
    np.save(tmp_path / "spike_times.npy", np.round(CLOCK * 1000))
    np.save(tmp_path / "spike_clusters.npy", UNIT)
    (tmp_path / "params.py").write_text("sample_rate = 1000")
    groups = ["noise", "good", "good", "good"]
    save("cluster_info.csv", {"ch": [3, 2, 1, 0], "cluster_id": range(4), "group": groups})
    with said("marked as noise"):
        assert bl.read_spikes(tmp_path).units == ("1", "2", "3")


def test_nwb_columns_that_begin_like_its_waveforms(tmp_path):
    file = nwb_file()
    file.add_unit_column("waveform_duration", "ms")
    for unit in range(2):
        file.add_unit(spike_times=CLOCK[unit == UNIT], waveform_duration=0.3 + unit)
    with said("left out 1 units"):
        recording = bl.read_spikes(saved_nwb(file, tmp_path), keep_units="waveform_duration>1")
    assert recording.units == ("1",)
