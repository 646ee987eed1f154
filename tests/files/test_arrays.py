"""MATLAB, NumPy and HDF5 files."""

import contextlib

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
from brian2 import ms
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import brianlearn as bl
from tests.files.samples import (
    BINS,
    CLOCK,
    LABELS,
    ONSETS,
    PATTERNS,
    RASTER,
    TIME,
    TRIAL,
    UNIT,
    WINDOW,
    assert_found,
    said,
    settled,
    trains,
)

CELL_LABELS = np.array(LABELS, object)


def cells(items):
    return np.fromiter(items, object)


def structs(shape, **fields):
    made = np.zeros(shape, [(name, object) for name in fields])
    for name, values in fields.items():
        made[name] = values
    return made


def padded(fill):
    table = np.full((*RASTER.shape[:2], 25), fill, float)
    for index, train in np.ndenumerate(trains()):
        table[index][: len(train)] = train
    return table


@pytest.fixture(params=["5", "7.3"])
def mat(request, tmp_path):
    def save(**variables):
        path = tmp_path / "data.mat"
        if request.param == "5":
            scipy.io.savemat(path, variables, do_compression=True)
        else:
            hdf5storage.savemat(
                str(path), variables, store_python_metadata=False, truncate_existing=True
            )
        return path

    return save


@pytest.fixture
def npz(tmp_path):
    def save(**variables):
        np.savez(tmp_path / "data.npz", **variables)
        return tmp_path / "data.npz"

    return save


MS, BIN = {"time_unit": "ms"}, {"bin": 1 * ms}
MATLAB = {
    "cells": ({"x": trains()}, MS),
    "cells by unit, in seconds": ({"x": trains(1e-3).T}, {"time_unit": "s"}),
    "nested cells": ({"x": cells(cells(unit) for unit in trains().T)}, MS),
    "an array of structs": ({"s": structs((6, 4), x=trains())}, MS),
    "structs of cells": ({"s": structs((1, 6), x=cells(map(cells, trains())))}, MS),
    "times padded with NaN": ({"x": padded(np.nan)}, MS),
    "a raster": ({"x": RASTER}, BIN),
    "a raster by unit": ({"x": RASTER.transpose(1, 0, 2)}, BIN),
    "a raster by time": ({"x": RASTER.T.astype(float), "t": np.arange(BINS) / 1000}, BIN),
    "cells of rasters": ({"x": cells(RASTER.astype(bool))}, BIN),
    "a struct of lists": (
        {"s": {"x": TIME * 1.0, "cluster": UNIT + 1.0, "trial": TRIAL + 1.0}},
        MS,
    ),
    "cells for units, beside their trials": (
        {
            "s": {
                "x": cells(TIME[k == UNIT] for k in range(4)),
                "trial": cells(TRIAL[k == UNIT] for k in range(4)),
            }
        },
        MS,
    ),
    "a row for each spike, in cells": (
        {"x": cells(np.c_[UNIT, TIME][k == TRIAL] for k in range(6))},
        MS | {"time_column": "2", "unit_column": "1"},
    ),
    "a row for each spike": (
        {"x": np.c_[TRIAL, TIME, UNIT] * 1.0},
        MS | {"trial_column": "1", "time_column": "2", "unit_column": "3"},
    ),
}


@pytest.mark.parametrize("layout", MATLAB)
def test_every_layout_of_matlab_reads_the_same(mat, layout):
    variables, options = MATLAB[layout]
    path = mat(**variables, info={"object": CELL_LABELS, "rig": "two"})
    with said(None):
        recording = bl.read_spikes(
            path, variable="s.x" if "s" in variables else "x", label_column="info.object", **options
        )
    assert_found(recording)


def test_matlab_counts_from_one_and_numpy_from_zero(mat, npz):
    for save, first in ((mat, "1"), (npz, "0")):
        recording = bl.read_spikes(save(x=RASTER), axes="trial,unit,bin", **BIN)
        assert (recording.trials[0], recording.units[0]) == (first, first)


def test_an_unclear_file_is_listed_and_the_advice_reads_it(mat):
    path = mat(train=RASTER[:, 0], side=np.arange(6) % 2, t=np.arange(BINS) - 40.0)
    with pytest.raises(bl.InputError, match=r"(?s)--variable.*train +6 × 100 whole numbers"):
        bl.read_spikes(path)
    with said():
        recording, options = settled(bl.read_spikes, path)
    assert options == {"variable": "train", "bin": 1 * ms, "label_column": "side"}
    assert [p.times_ms.tolist() for p in recording.patterns] == [
        (train - 40).tolist() for train in trains()[:, 0]
    ]


def test_axes_that_nothing_settles_are_said_or_asked_for(mat):
    with said("6 × 4 × 100, is read as trial × unit × bin"):
        assert_found(bl.read_spikes(mat(x=RASTER), **BIN), None)
    path = mat(x=trains().reshape(3, 2, 4).transpose(2, 1, 0), names=np.array(["a", "b"], object))
    recording, options = settled(bl.read_spikes, path, variable="x", label_column="none", **MS)
    assert (options, recording.labels) == ({"axes": "unit,label,trial"}, None)
    recording = bl.read_spikes(path, variable="x", label_column="names", **options, **MS)
    assert recording.labels == tuple("aaabbb")
    assert recording.patterns == PATTERNS[::2] + PATTERNS[1::2]
    with pytest.raises(bl.InputError, match="for each of these 3 axes"):
        bl.read_spikes(path, variable="x", axes="trial,unit", **MS)


def test_sparse_rasters(tmp_path):
    path, matrices = tmp_path / "sparse.mat", [sparse.csc_array(r * 1.0) for r in RASTER]
    scipy.io.savemat(path, {"x": cells(matrices)})
    assert_found(bl.read_spikes(path, axes="trial,unit,bin", **BIN), None)
    hdf5storage.savemat(str(path), {"y": 1.0}, store_python_metadata=False, truncate_existing=True)
    with h5py.File(path, "a") as file:
        group = file.create_group("x")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(4))
        group.update(data=matrices[0].data, ir=matrices[0].indices, jc=matrices[0].indptr)
        file["table"] = np.zeros((1, 6), np.uint32)
        file["table"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with said("no trials"):
        assert bl.read_spikes(path, variable="x", axes="unit,bin", **BIN).patterns == PATTERNS[:1]
    with pytest.raises(bl.InputError, match=r"MATLAB object.*table2struct"):
        bl.read_spikes(path, variable="table")


def test_units_on_a_running_clock_with_their_events_in_the_same_file(mat):
    units = structs(
        (1, 5),
        times=cells([*(CLOCK[k == UNIT] for k in range(4)), np.array([31.0])]),
        quality=cells(["good"] * 4 + ["noise"]),
        name=cells(["a1", "a2", "b1", "b2", "c"]),
    )
    path = mat(units=units, stim={"on": ONSETS, "kind": CELL_LABELS})
    options = {"align": "stim.on", "label_column": "stim.kind", "unit_column": "units.name"}
    with said("1 spikes of 1 units marked as noise"):
        recording = bl.read_spikes(
            path, variable="units.times", time_unit="s", window=WINDOW, **options
        )
    assert_found(recording)
    assert recording.units == ("a1", "a2", "b1", "b2")


def test_a_variable_for_each_unit(npz):
    path = npz(**{f"sig{k}": CLOCK[k == UNIT] for k in range(4)}, onsets=ONSETS)
    recording = bl.read_spikes(path, variable="sig*", align="onsets", time_unit="s", window=WINDOW)
    assert_found(recording, None)
    assert recording.units == ("sig0", "sig1", "sig2", "sig3")


def test_lists_of_spikes_keep_their_silent_trials(npz):
    kept = TRIAL != 3
    lists = {"spike_times_ms": TIME[kept], "neuron_ids": UNIT[kept], "trials": TRIAL[kept]}
    recording = bl.read_spikes(npz(**lists, labels=LABELS))
    assert recording.labels == tuple(LABELS)
    assert recording.patterns == (*PATTERNS[:3], bl.Spikes([], [] * ms, 4), *PATTERNS[4:])
    per_spike = np.array(LABELS)[TRIAL[kept]]
    assert bl.read_spikes(npz(**lists, labels=per_spike)).labels == tuple("abaab")


def test_a_list_beside_the_spikes_is_not_ignored(npz):
    with said("no trials"):
        recording, options = settled(bl.read_spikes, npz(st=CLOCK, who=UNIT), variable="st")
    assert (options, len(recording.units)) == ({"unit_column": "who", "time_unit": "s"}, 4)


def test_the_advice_finds_times_trials_and_every_unit(npz):
    assert_found(settled(bl.read_spikes, npz(x=np.c_[TRIAL, UNIT, TIME]))[0], None)
    with said("no trials"):
        assert settled(bl.read_spikes, npz(clu=UNIT, st=CLOCK))[1]["variable"] == "st"
        named = {f"sig00{k}a": CLOCK[k == UNIT] for k in range(4)}
        assert len(settled(bl.read_spikes, npz(**named))[0].units) == 4
    with pytest.raises(bl.InputError, match="pickled"):
        bl.read_spikes(npz(x=trains(), y=np.arange(6) % 2))


def test_a_single_trial_can_be_named_as_one(mat):
    with said():
        assert bl.read_spikes(mat(x=trains()[:1]), axes="trial,unit", **MS).patterns == PATTERNS[:1]


def test_numpy_files_alone_and_in_a_folder(tmp_path):
    np.save(tmp_path / "x.npy", RASTER)
    np.save(tmp_path / "y.npy", LABELS)
    options = {"axes": ["trial", "unit", "bin"], **BIN}
    assert_found(bl.read_spikes(tmp_path / "x.npy", labels=tmp_path / "y.npy", **options))
    assert_found(bl.read_spikes(tmp_path, variable="x", label_column="y", **options))
    records = np.rec.fromarrays([TRIAL, UNIT, TIME], names="trial,unit,time_ms")
    np.save(tmp_path / "records.npy", records)
    assert_found(bl.read_spikes(tmp_path / "records.npy"), None)
    np.save(tmp_path / "pickled.npy", trains())
    with pytest.raises(bl.InputError, match="pickled Python objects"):
        bl.read_spikes(tmp_path / "pickled.npy")
    np.save(tmp_path / "spikes.times.npy", CLOCK)
    np.save(tmp_path / "spikes.clusters.npy", UNIT)
    with pytest.raises(bl.InputError, match="Name their folder"):
        bl.read_spikes(tmp_path / "spikes.times.npy", time_unit="s")
    assert_found(bl.read_spikes(tmp_path, events=ONSETS * 1000 * ms, window=WINDOW), None)


def test_zeros_that_pad_times_are_no_spikes(npz):
    with said("read as padding"):
        recording = bl.read_spikes(
            npz(x=np.nan_to_num(padded(np.nan) + 1)), axes="trial,unit", **MS
        )
    assert recording.window(1 * ms, BINS * ms).patterns == PATTERNS


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (RASTER, MS, "holds counts, not spike times"),
        (RASTER[0, 0], MS, "holds counts, not spike times"),
        (np.random.default_rng(0).poisson(9, (30, 20)), MS, "holds counts, not spike times"),
        (np.random.default_rng(0).random((30, 20)), MS, "If they are rates"),
        (RASTER * 0.5, BIN, "0.5, which is no count"),
        (RASTER * -1.0, BIN, "-1, which is no count"),
        (RASTER * 1e9, BIN, "past the limit"),
    ],
)
def test_counts_times_and_rates_are_not_taken_for_one_another(npz, values, options, message):
    with pytest.raises(bl.InputError, match=message), said(None):
        bl.read_spikes(npz(x=values), **options)


def test_counts_spread_evenly_over_their_bin(npz):
    path = npz(x=[[0, 4, 1], [2, 0, 0]], time=[-25, 25, 75])  # the bins' centres
    first, second = bl.read_spikes(path, variable="x", bin=50 * ms).patterns
    assert (first.times_ms.tolist(), second.times_ms.tolist()) == (
        [0, 12.5, 25, 37.5, 50],
        [-50, -25],
    )


def test_missing_counts_are_unobserved(npz):
    counts = RASTER.astype(float)
    counts[3:, 1], counts[0, :, 50:] = np.nan, np.nan
    options = {"axes": "trial,unit,bin", **BIN}
    with said("left out 1 units that were not observed", "shortest trial ends at 50 ms"):
        recording, added = settled(bl.read_spikes, npz(x=counts), **options)
    assert (added, recording.units) == ({"unobserved": "units"}, ("0", "2", "3"))


def test_the_heidelberg_layout(tmp_path):
    with h5py.File(tmp_path / "shd.h5", "w") as file:
        for name, values, kind in (("times", TIME / 1000, "f2"), ("units", UNIT, "u2")):
            ragged = file.create_dataset(f"spikes/{name}", (6,), h5py.vlen_dtype(np.dtype(kind)))
            for k in range(6):
                ragged[k] = values[k == TRIAL].astype(kind)
        file.update({"labels": [7, 3] * 3, "extra/speaker": [0, 0, 0, 1, 1, 1]})
        file["extra/keys"] = [b"zero", b"one"]
    with said():
        assert_found(bl.read_spikes(tmp_path / "shd.h5"), "737373")
    with said("left out 3 trials"):
        assert bl.read_spikes(tmp_path / "shd.h5", keep_trials="speaker=1").patterns == PATTERNS[3:]


@pytest.mark.parametrize("kind", ["mat", "npz"])
@given(st.data())
def test_damage_gives_a_recording_or_our_error(tmp_path_factory, kind, data):
    path = tmp_path_factory.getbasetemp() / f"damaged.{kind}"
    if kind == "mat":
        scipy.io.savemat(path, {"x": trains(), "y": CELL_LABELS}, do_compression=True)
    else:
        np.savez(path, x=padded(np.nan), y=LABELS)
    whole = path.read_bytes()
    path.write_bytes(whole[: data.draw(st.integers(0, len(whole) - 1))])
    with said(None), contextlib.suppress(bl.InputError):
        assert_found(bl.read_spikes(path, variable="x", label_column="y", **MS))
