import sys
from datetime import UTC, datetime

import neo
import numpy as np
import pynwb
import pytest
from brian2 import Hz, ms

import brianlearn as bl
from tests.cases import awkward_task, small_network, train

TASK = awkward_task()
RECORDING = bl.Recording(
    [bl.Spikes(p.indices, np.floor(p.times_ms) * ms, p.size) for p in TASK.patterns],
    "012",
    range(24),
    ["b", "NA", "b"],
)
ONSETS = [1234.567, 1240.1, 2000.0]  # in seconds
WINDOW = (0 * ms, 80 * ms)


def continuous():
    """Each spike's unit and time in seconds, with one spike between the trials."""
    units = np.concatenate([p.indices for p in RECORDING.patterns] + [[0]])
    times = [onset + p.times_ms / 1000 for onset, p in zip(ONSETS, RECORDING.patterns, strict=True)]
    return units, np.concatenate([*times, [1500.0]])


@pytest.fixture(scope="module")
def nwb(tmp_path_factory):
    file = pynwb.NWBFile("a test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for name in ("object", "cue_time"):
        file.add_trial_column(name, name)
    for onset, label in zip(ONSETS, RECORDING.labels, strict=True):
        file.add_trial(onset - 0.2, onset + 0.3, object=label, cue_time=onset)
    units, times = continuous()
    for unit in range(24):
        file.add_unit(spike_times=np.sort(times[units == unit]))
    path = tmp_path_factory.mktemp("nwb") / "session.nwb"
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)
    return path


def test_nwb_trains_to_the_same_weights_as_the_table(nwb, tmp_path):
    with pytest.warns(bl.BrianlearnWarning, match="left out 1 spikes outside the trials"):
        recording = bl.read_spikes(nwb, label_column="object", align="cue_time", window=WINDOW)
    assert recording == RECORDING
    bl.write_spikes(RECORDING, tmp_path / "table.csv")
    models = [
        train(
            small_network(outputs=1), bl.Task.from_recording(each, duration=80 * ms, seed=0), 30
        ).model
        for each in (recording, bl.read_spikes(tmp_path / "table.csv"))
    ]
    assert models[0] == models[1]


@pytest.mark.filterwarnings("ignore::brianlearn.BrianlearnWarning")
def test_nwb_defaults_and_mistakes(nwb, tmp_path):
    recording = bl.read_spikes(nwb)
    assert recording.labels is None
    assert recording.window(200 * ms, 80 * ms).patterns == RECORDING.patterns
    with pytest.raises(bl.InputError, match=r"no column 'kind'.*object, cue_time"):
        bl.read_spikes(nwb, label_column="kind")
    (tmp_path / "cut.nwb").write_bytes(nwb.read_bytes()[:5000])
    with pytest.raises(bl.InputError, match="is damaged"):
        bl.read_spikes(tmp_path / "cut.nwb")


def test_a_missing_extra_gives_the_install_command(nwb, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(bl.BrianlearnError, match=r"pip install '\.\[nwb\]'"):
        bl.read_spikes(nwb)


def test_phy(tmp_path):
    units, times = continuous()
    units[-1] = 99
    np.save(tmp_path / "spike_times.npy", np.round(times * 30_000).astype(np.uint64)[:, None])
    np.save(tmp_path / "spike_clusters.npy", units.astype(np.int32))
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n3\tgood\n99\tnoise\n")
    events = tmp_path / "events.csv"
    pairs = zip(ONSETS, RECORDING.labels, strict=True)
    events.write_text(
        "onset_s,stimulus\n" + "".join(f"{onset},{label}\n" for onset, label in pairs)
    )
    with pytest.raises(bl.InputError, match="--events"):
        bl.read_spikes(tmp_path)
    with pytest.raises(bl.InputError, match="--sample-rate"):
        bl.read_spikes(tmp_path, events=events)
    (tmp_path / "params.py").write_text("raise SystemExit\nsample_rate = 30000.\n")
    for options in ({}, {"sample_rate": 30_000 * Hz}):
        with pytest.warns(bl.BrianlearnWarning, match="1 spikes of 1 clusters marked as noise"):
            assert bl.read_spikes(tmp_path, events=events, window=WINDOW, **options) == RECORDING


def test_one_train_per_line(tmp_path):
    path = tmp_path / "trains.txt"
    path.write_text("# two trials\n0.01 0.02\n\n0.5, 0.25\n\n")
    recording = bl.read_spikes(path, trains_per_trial=2, time_unit="s", labels=["a", "b"])
    patterns = [bl.Spikes([0, 0], times * ms, 2) for times in ([10, 20], [250, 500])]
    assert recording == bl.Recording(patterns, "01", "01", "ab")
    for options, message in (
        ({}, "--trains-per-trial"),
        ({"trains_per_trial": 2}, "--time-unit"),
        ({"trains_per_trial": 3, "time_unit": "s"}, "4 trains"),
    ):
        with pytest.raises(bl.InputError, match=message):
            bl.read_spikes(path, **options)
    path.write_text("1,5 2,5\n")
    with pytest.raises(bl.InputError, match=r"line 1.*--decimal"):
        bl.read_spikes(path, trains_per_trial=1, time_unit="ms")
    assert (
        bl.read_spikes(path, trains_per_trial=1, time_unit="ms", decimal=",").summary()[
            "last_spike_ms"
        ]
        == 2.5
    )


def test_neo_round_trip_and_units():
    block = bl.to_neo(RECORDING)
    assert bl.from_neo(block) == RECORDING
    assert bl.from_neo(block.segments[1]).patterns == RECORDING.patterns[1:2]
    late = neo.SpikeTrain([10.25], units="s", t_start=10, t_stop=11)
    early = neo.SpikeTrain([-5.0], units="ms", t_start=-100, t_stop=100)
    assert bl.from_neo([late, early], labels=["x"]).patterns == (
        bl.Spikes([0, 1], [250, -5] * ms, 2),
    )
    with pytest.raises(bl.InputError, match="no annotation 'kind'"):
        bl.from_neo(block, labels="kind")
