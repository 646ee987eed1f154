"""Files with several tables of units."""

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
import scipy.io
from brian2 import ms, second

import brianlearn as bl
from tests.files.samples import (
    CLOCK,
    LABELS,
    ONSETS,
    PATTERNS,
    TIME,
    TRIAL,
    UNIT,
    WINDOW,
    assert_found,
    nwb_file,
    said,
    saved_nwb,
    settled,
)

CUT = {"events": ONSETS * second, "window": WINDOW}
#: The spikes of each probe, on which units are numbered anew.
PROBES = {"probe0": UNIT < 2, "probe1": UNIT >= 2}
NAMES = ("probe0/0", "probe0/1", "probe1/0", "probe1/1")


def add_table(file, module, name, units):
    table = pynwb.misc.Units(name=name)
    for unit in units:
        table.add_unit(spike_times=CLOCK[unit == UNIT])
    (file.processing.get(module) or file.create_processing_module(module, module)).add(table)


def test_nwb_tables_at_the_root_and_in_modules(tmp_path):
    file = nwb_file()
    add_table(file, "a", "sorted", [0, 1])
    add_table(file, "b", "sorted", [2])
    file.add_unit(spike_times=CLOCK[UNIT == 3])
    with said():
        recording = bl.read_spikes(path := saved_nwb(file, tmp_path), **CUT)
    assert recording.units == ("a.sorted/0", "a.sorted/1", "b.sorted/0", "units/0")
    assert recording.patterns == PATTERNS
    with said("left out 3 units"):
        assert bl.read_spikes(path, keep_units="table=units", **CUT).units == ("units/0",)


def test_nwb_tables_that_are_copies_or_have_no_spikes(tmp_path):
    file = nwb_file()
    add_table(file, "a", "raw", range(4))
    add_table(file, "a", "curated", [1, 3])
    with said("100% of the spikes in 'curated' are also in 'raw'.*'table=curated'"):
        assert len(bl.read_spikes(saved_nwb(file, tmp_path), **CUT).units) == 6
    file = nwb_file()
    add_table(file, "a", "raw", range(4))
    file.add_unit_column("depth", "depth")
    file.add_unit(depth=20.0)
    with said("left out the tables of units 'units', which have no spike_times"):
        assert bl.read_spikes(saved_nwb(file, tmp_path), **CUT).units == tuple("0123")


def test_sonata_names_a_population_that_it_cannot_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"spikes/v1/timestamps": CLOCK * 1000, "spikes/v1/node_ids": UNIT})
        file["spikes/lgn/timestamps"] = [1.0]
    with said("left out the populations 'lgn'"):
        assert_found(bl.read_spikes(tmp_path / "a.h5", **CUT), None)


def probes_in(way, folder):
    """Each probe has a sampling rate of its own."""
    tables = {
        probe: {"spike_times": np.round(CLOCK[own] * hz), "spike_clusters": UNIT[own] % 2, "fs": hz}
        for (probe, own), hz in zip(PROBES.items(), (30_000, 20_000), strict=True)
    }
    if way == "structs":
        scipy.io.savemat(folder / "a.mat", tables)
    elif way == "suffixes":
        np.savez(folder / "a", **{f"{k}_{p}": v for p in tables for k, v in tables[p].items()})
    else:
        for probe, table in tables.items():
            (own := folder / "session" / probe).mkdir(parents=True)
            (own / "params.py").write_text(f"sample_rate = {table.pop('fs')}")
            for name, values in table.items():
                np.save(own / name, values)
    return next(folder.iterdir())


@pytest.mark.parametrize("way", ["structs", "suffixes", "Phy"])
def test_a_table_for_each_probe(tmp_path, way):
    with said():
        recording, _ = settled(bl.read_spikes, probes_in(way, tmp_path), time_unit="samples", **CUT)
    assert (recording.units, recording.patterns) == (NAMES, PATTERNS)


def test_arrays_that_are_left_out_are_named(tmp_path):
    groups = {
        area: {"time_s": CLOCK[own], "unit": UNIT[own] % 2}
        for area, own in zip(("ca1", "v1"), PROBES.values(), strict=True)
    }
    scipy.io.savemat(path := tmp_path / "a.mat", groups | {"events": {"time_s": ONSETS}})
    with said(r"left out 'v1.time_s', which may hold spikes too.*'ca1.time_s,v1.time_s'"):
        assert bl.read_spikes(path, variable="ca1.time_s", **CUT).units == ("0", "1")
    recording = bl.read_spikes(path, variable="ca1.time_s,v1.time_s", **CUT)
    assert (recording.units, recording.patterns) == (("ca1/0", "ca1/1", "v1/0", "v1/1"), PATTERNS)


def test_units_numbered_anew_beside_a_probe_are_not_pooled_in_silence(tmp_path):
    np.savez(path := tmp_path / "a.npz", time_s=CLOCK, unit=UNIT % 2, probe=UNIT // 2)
    with said("several values of 'probe'.*'probe,unit'"):
        bl.read_spikes(path, **CUT)
    assert_found(bl.read_spikes(path, unit_column="probe,unit", **CUT), None)


def test_an_array_of_structs_with_one_for_each_probe(tmp_path):
    probes = np.zeros(2, [("time_s", object), ("clu", object)])
    for k, own in enumerate(PROBES.values()):  # a late spike makes each a whole session
        probes[k] = np.r_[CLOCK[own], 100.0 + k], np.r_[UNIT[own] % 2, 0]
    scipy.io.savemat(path := tmp_path / "a.mat", {"sp": probes})
    with said("2 cells .* read as trials.*--axes"):
        bl.read_spikes(path, variable="sp.time_s")
    with said("2 spikes outside the trials"):
        recording = bl.read_spikes(path, variable="sp.time_s", **CUT)
    assert (recording.units, recording.patterns) == (("1/0", "1/1", "2/0", "2/1"), PATTERNS)


def workbook(folder, **sheets):
    with pd.ExcelWriter(folder / "a.xlsx") as book:
        for title, frame in sheets.items():
            frame.to_excel(book, sheet_name=title, index=False)
    return folder / "a.xlsx"


def test_a_sheet_for_each_probe(tmp_path):
    frame = pd.DataFrame(
        {"trial": TRIAL, "label": np.array(LABELS)[TRIAL], "unit": UNIT % 2, "time_ms": TIME}
    )
    first, second = frame[PROBES["probe0"]], frame[PROBES["probe1"]].drop(columns="label")
    with said():
        assert_found(found := bl.read_spikes(workbook(tmp_path, probe0=first, probe1=second)))
    assert found.units == NAMES
    path = workbook(tmp_path, a=first, b=second)
    with said(r"left out the sheets 'b'.*'\*'"):
        assert bl.read_spikes(path).units == ("0", "1")
    with said():
        assert_found(bl.read_spikes(path, sheet="*"))
    with pytest.raises(bl.InputError, match="the trial '0' has the label 'x' in 'b', but 'a'"):
        bl.read_spikes(workbook(tmp_path, a=first, b=second.assign(label="x")), sheet="*")


def test_sheets_of_counts_and_sheets_beside_events(tmp_path):
    counts = pd.DataFrame({"trial": [0, 1], "unit_1": [1, 0], "unit_2": [2, 3]})
    recording = bl.read_spikes(workbook(tmp_path, probe0=counts, probe1=counts), bin=100 * ms)
    assert [each.counts().tolist() for each in recording.patterns] == [[1, 2, 1, 2], [0, 3, 0, 3]]
    sheets = {p: pd.DataFrame({"unit": UNIT[k] % 2, "time_s": CLOCK[k]}) for p, k in PROBES.items()}
    path = workbook(tmp_path, **sheets, events=pd.DataFrame({"onset_s": ONSETS}))
    with said():
        assert_found(bl.read_spikes(path, events=path, window=WINDOW), None)
