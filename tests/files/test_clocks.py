"""One running clock, its events, and what a source says of its own validity."""

from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from brian2 import Hz, ms, second

import brianlearn as bl
from tests.files.samples import (
    CLOCK,
    LABELS,
    ONSETS,
    PATTERNS,
    TRIAL,
    UNIT,
    WINDOW,
    assert_found,
    nwb_file,
    said,
    saved_nwb,
    settled,
)

EVENTS = pd.DataFrame({"onset_s": ONSETS, "label": LABELS})


def table(folder, **more):
    pd.DataFrame({"unit": UNIT, "time_s": CLOCK} | more).to_csv(folder / "spikes.csv")
    return folder / "spikes.csv"


def phy(folder):
    np.save(folder / "spike_times.npy", np.round(CLOCK * 30_000).astype(np.uint64))
    np.save(folder / "spike_clusters.npy", UNIT)
    (folder / "params.py").write_text("sample_rate = 30000.\n")
    return folder


def sonata(folder, group="spikes/v1", nodes="node_ids"):
    with h5py.File(folder / "spikes.h5", "a") as file:
        file.update({f"{group}/timestamps": CLOCK * 1000, f"{group}/{nodes}": UNIT})
    return folder / "spikes.h5"


def with_units(file, **columns):
    for name in columns.keys() - {"obs_intervals", "electrodes"}:
        file.add_unit_column(name, name)
    for k in range(4):
        file.add_unit(spike_times=CLOCK[k == UNIT], **{n: v[k] for n, v in columns.items()})
    return file


def with_trials(file, **columns):
    for name in (columns := {"label": LABELS} | columns):
        file.add_trial_column(name, name, index=isinstance(columns[name][0], list))
    for k, onset in enumerate(ONSETS):
        file.add_trial(onset, onset + 0.1, **{name: values[k] for name, values in columns.items()})
    return file


def single(folder):
    np.savez(folder / "spikes.npz", time_s=CLOCK.astype(np.float32), unit=UNIT)
    return folder / "spikes.npz"


class Group(dict):
    """What is used of pynapple's TsGroup."""

    metadata_columns, time_support = ("area",), SimpleNamespace(start=[0.0], end=[100.0])

    def get_info(self, column):
        return pd.Series(["V1", "V1", "CA1", "V1"])


def group(folder=None):
    return Group({k: SimpleNamespace(t=CLOCK[k == UNIT]) for k in range(4)})


def sorting(folder=None, segments=1):
    """What is used of SpikeInterface's sortings."""
    return SimpleNamespace(
        get_unit_ids=lambda: np.arange(4),
        get_sampling_frequency=lambda: 30_000.0,
        get_num_segments=lambda: segments,
        get_unit_spike_train=lambda unit, segment_index, return_times: CLOCK[unit == UNIT],
        get_property_keys=lambda: ["area"],
        get_property=lambda key: np.array(["V1", "V1", "CA1", "V1"]),
    )


SOURCES = {
    "text": table,
    "text with trials on one clock": lambda folder: table(folder, trial=TRIAL),
    "Phy": phy,
    "SONATA": sonata,
    "old SONATA": lambda folder: sonata(folder, "spikes", "gids"),
    "NWB": lambda folder: saved_nwb(with_units(nwb_file()), folder),
    "float32": single,
    "pynapple": group,
    "SpikeInterface": sorting,
}


@pytest.mark.parametrize("source", SOURCES)
def test_events_cut_any_source(tmp_path, source):
    EVENTS.to_csv(tmp_path / "events.csv", index=False)
    with said():
        data = SOURCES[source](tmp_path)
        assert_found(bl.read_spikes(data, events=tmp_path / "events.csv", window=WINDOW))


@pytest.mark.parametrize("source", sorted(set(SOURCES) - {"text with trials on one clock"}))
def test_without_events_a_source_is_one_trial(tmp_path, source):
    with said("no trials.*--events"):
        (pattern,) = bl.read_spikes(SOURCES[source](tmp_path)).patterns
    assert pattern == bl.Spikes(UNIT, np.round(CLOCK * 1000) * ms, 4)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"sample": ONSETS * 30_000}, {}),
        ({"onset": ONSETS * 30_000}, {"time_unit": "samples"}),
        ({"StimOnset": ONSETS * 1000}, {"event_unit": "ms"}),
        ({"go": ONSETS, "other_s": 0}, {"align": "go", "time_unit": "s"}),
        ({"go_s": ONSETS}, {"time_column": "go_s"}),
        ({"start_time": ONSETS, "stop_time": ONSETS + 0.1}, {"time_unit": "s", "window": None}),
    ],
)
def test_ways_to_write_events(tmp_path, columns, options):
    pd.DataFrame(columns | {"class": LABELS}).to_csv(tmp_path / "e.csv", index=False)
    options = {"events": tmp_path / "e.csv", "window": WINDOW} | options
    assert_found(bl.read_spikes(phy(tmp_path), **options))


def test_events_need_not_be_a_table(tmp_path):
    path = table(tmp_path)
    scipy.io.savemat(tmp_path / "e.mat", {"onsets": ONSETS, "labels": np.array(LABELS, object)})
    np.savetxt(tmp_path / "e.txt", ONSETS)
    assert_found(bl.read_spikes(path, events=EVENTS, window=WINDOW))
    assert_found(bl.read_spikes(path, events=ONSETS * second, labels=LABELS, window=WINDOW))
    for name, labels in (("e.mat", LABELS), ("e.txt", None)):
        recording, options = settled(bl.read_spikes, path, events=tmp_path / name, window=WINDOW)
        assert_found(recording, labels)
        assert options == {"event_unit": "s"}
    samples = pd.DataFrame({"sample": ONSETS * 1e4})
    assert_found(bl.read_spikes(path, events=samples, sample_rate=1e4 * Hz, window=WINDOW), None)


def test_events_beside_the_spikes_or_in_another_unit(tmp_path):
    path = table(tmp_path, trial=TRIAL, go_s=ONSETS[TRIAL], label=np.array(LABELS)[TRIAL])
    assert_found(bl.read_spikes(path, events=path, align="go_s", window=WINDOW))
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as sheets:
        pd.DataFrame({"unit": UNIT, "time_s": CLOCK}).to_excel(sheets, sheet_name="spikes")
        EVENTS.to_excel(sheets, sheet_name="events")
    assert_found(bl.read_spikes(book, sheet="spikes", events=book, window=WINDOW))
    np.save(events := tmp_path / "e.npy", np.c_[ONSETS * 30_000, [0] * 6, [1, 2] * 3])
    recording, options = settled(bl.read_spikes, path, events=events, time_unit="s", window=WINDOW)
    assert options.items() >= {"align": "1", "event_unit": "samples", "label_column": "3"}.items()
    assert_found(recording, "121212")


def test_events_without_a_time_or_a_label_are_left_out_and_counted(tmp_path):
    rows = EVENTS.to_csv(index=False).splitlines()
    rows[1], rows[2], rows[3] = ",a", "NaN,b", "33.0,"
    (tmp_path / "e.csv").write_text("\n".join([*rows, "Total,6"]))
    with said("2 trials with no time in 'onset_s'", "1 trials with no label", "the row 'Total'"):
        recording = bl.read_spikes(table(tmp_path), events=tmp_path / "e.csv", window=WINDOW)
    assert (recording.trials, recording.patterns) == (("3", "4", "5"), PATTERNS[3:])


def test_events_beyond_the_recording_are_no_silent_trials(tmp_path):
    path, onsets = table(tmp_path), np.r_[5, ONSETS, 50, 60] * second
    with said("2 trials that lie after the recording's end", "1 trials that lie before"):
        assert_found(bl.read_spikes(path, events=onsets, window=WINDOW), None)
    with pytest.raises(bl.InputError, match=r"none of the .* spikes.*lie from 30,0.*from 30 to"):
        bl.read_spikes(path, events=ONSETS * ms, window=WINDOW)
    with said("overlap almost wholly.*Check the events' unit"):
        bl.read_spikes(path, events=(30_000 + ONSETS) * ms, window=WINDOW)


def test_sonata_keeps_its_populations_apart(tmp_path):
    sonata(tmp_path, "spikes/lgn")
    options = {"events": EVENTS, "window": WINDOW}
    assert bl.read_spikes(sonata(tmp_path), **options).units[3:5] == ("lgn/3", "v1/0")
    with said("left out 4 units"):
        assert_found(bl.read_spikes(tmp_path / "spikes.h5", keep_units="population=v1", **options))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cluster_group.tsv", "cluster_id\tKSLabel\n0\tgood\n2\tnoise\n"),
        ("cluster_groups.csv", "cluster_id\tgroup\n2\tnoise\n"),
        ("cluster_info.tsv", "id\tKSLabel\tdepth\tgroup\n0\tgood\t20\t\n2\tgood\t900\tnoise\n"),
    ],
)
def test_phy_marks_noise_in_several_places(tmp_path, name, text):
    (phy(tmp_path) / name).write_text(text)
    with said(f"{(UNIT == 2).sum()} spikes of 1 clusters marked as noise"):
        assert bl.read_spikes(tmp_path, events=EVENTS).units == ("0", "1", "3")


def test_objects_have_facts_and_limits():
    for data in (group(), sorting()):
        with said("left out 3 units"):
            assert bl.read_spikes(data, events=EVENTS, keep_units="area=CA1").units == ("2",)
    broken = group()
    broken.time_support = SimpleNamespace(start=[0, 32.0], end=[31.0, 100])
    with said("left out 1 trials that reach into"):
        assert len(bl.read_spikes(broken, events=EVENTS).trials) == 5
    with pytest.raises(bl.InputError, match="2 segments"):
        bl.read_spikes(sorting(segments=2))


def test_nwb_with_other_tables_than_trials(tmp_path):
    file = with_units(nwb_file())
    for name, onsets in (("gratings", ONSETS), ("flashes", [1.0])):
        intervals = file.create_time_intervals(name, name)
        intervals.add_column("angle", "angle")
        for k, onset in enumerate(onsets):
            intervals.add_row(start_time=onset, stop_time=onset + 0.1, angle=22.5 * (k % 2))
    path = saved_nwb(file, tmp_path)
    with pytest.raises(bl.InputError, match=r"(?s)--intervals.*flashes +1 rows"):
        bl.read_spikes(path)
    recording, options = settled(bl.read_spikes, path)
    assert options == {"intervals": "gratings", "label_column": "angle"}
    assert_found(recording, ["0", "22.5"] * 3)


def test_nwb_columns_that_are_missing_relative_or_no_times(tmp_path):
    columns = {
        "angle": [np.nan, 0, 90, 0, 90, 0],
        "cue": np.r_[ONSETS[:5], np.nan],
        "delay": [0.02] * 6,
        "in_ms": ONSETS * 1000,
        "licks": [[1.0], [2.0, 3.0]] * 3,
    }
    path = saved_nwb(with_trials(with_units(nwb_file()), **columns), tmp_path)
    with said("1 trials with no label", "1 trials with no time in 'cue'"):
        recording = bl.read_spikes(path, label_column="angle", align="cue", window=WINDOW)
    assert (recording.patterns, recording.labels) == (PATTERNS[1:5], ("0", "90") * 2)
    with said("'delay'.*from each trial's start"):
        assert_found(bl.read_spikes(path, align="delay").window(-20 * ms, 100 * ms))
    for column, cause in (
        ("licks", "several values"),
        ("label", "no times"),
        ("in_ms", "far from"),
    ):
        with pytest.raises(bl.InputError, match=cause) as refusal:
            bl.read_spikes(path, align=column)
        assert "damaged" not in str(refusal.value)


def test_nwb_units_by_id_quality_and_area(tmp_path):
    file = nwb_file()
    shank = file.create_electrode_group("shank", "one", "brain", file.create_device("probe"))
    for area in ("CA1", "V1"):
        file.add_electrode(group=shank, location=area)
    columns = {
        "unit_name": "0101",
        "quality": ["noise"] + ["good"] * 3,
        "electrodes": [[1], [1], [0], [1]],
    }
    path = saved_nwb(with_trials(with_units(file, **columns)), tmp_path)
    with said("go by their id", "1 units marked as noise", "left out 1 units as"):
        assert bl.read_spikes(path, keep_units="location=V1").units == ("1", "3")


def test_a_unit_that_was_lost_is_never_read_as_silent(tmp_path):
    whole, joined = [[0.0, 99.0]], [[0.0, 31.55], [31.55, 99.0]]
    file = with_trials(with_units(nwb_file(), obs_intervals=[whole, joined, [[0, 36.05]], whole]))
    file.add_invalid_time_interval(30.09, 30.5)
    path = saved_nwb(file, tmp_path)
    with pytest.raises(bl.InputError, match=r"1 of 4 units \('2'\).* 2 of 5 trials"), said(None):
        bl.read_spikes(path)
    for how, trials, units in (
        ("units", "12345", "013"),
        ("trials", "123", "0123"),
        ("both", "12345", "013"),
        ("silence", "12345", "0123"),
    ):
        with said("1 trials that reach into times marked as invalid", "not observed"):
            recording = bl.read_spikes(path, unobserved=how)
        assert (recording.trials, recording.units) == (tuple(trials), tuple(units))


def test_a_small_loss_needs_no_decision(tmp_path):
    file, rng = nwb_file(), np.random.default_rng(0)
    for unit in range(30):
        end = {0: 5.0, 1: 39.5, 2: 39.5}.get(unit, 40.0)
        file.add_unit(spike_times=np.sort(rng.uniform(0, end, 99)), obs_intervals=[[0.0, end]])
    with said(r"left out 1 units .*\('0'\)", r"left out 1 trials .*\('39'\)"):
        recording = bl.read_spikes(
            saved_nwb(file, tmp_path), events=np.arange(40) * second, window=(0 * ms, second)
        )
    assert (len(recording.trials), len(recording.units)) == (39, 29)


def test_an_nwb_file_without_spikes_says_so(tmp_path):
    with pytest.raises(bl.InputError, match="no sorted spikes"):
        bl.read_spikes(saved_nwb(nwb_file(), tmp_path))
