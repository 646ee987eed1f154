"""Counts in bins, and trains on lines, as text."""

import numpy as np
import pandas as pd
import pytest
from brian2 import ms

import brianlearn as bl
from tests.files.samples import (
    BINS,
    LABELS,
    PATTERNS,
    RASTER,
    assert_found,
    said,
    settled,
    trains,
)

INDEX = pd.MultiIndex.from_product(
    [range(6), range(4), range(BINS)], names=["trial", "unit", "bin"]
)
LONG = pd.Series(RASTER.ravel(), INDEX, name="count")
LAYOUTS = {
    "a row for each count": LONG,
    "a row for each count that is not 0": LONG[LONG > 0],
    "bins across": LONG.unstack("bin"),
    "named bins across": LONG.unstack("bin").add_prefix("bin_"),
    "units across": LONG.unstack("unit").add_prefix("n"),
}


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "counts.csv").write_text(text)
        return bl.read_spikes(tmp_path / "counts.csv", **options)

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_counts_reads_the_same(read, layout):
    table = LAYOUTS[layout].reset_index()
    table.insert(0, "stimulus", np.array(LABELS)[table["trial"]])
    with said():
        assert_found(read(table, bin=1 * ms))
    with pytest.raises(bl.InputError, match="--bin"):
        read(table)


def test_a_row_for_each_trial_and_a_column_for_each_unit(read):
    counts = RASTER.sum(axis=2)
    table = pd.DataFrame(counts, columns=["V1_1", "V1_2", "V4_1", "V4_2"])
    table = table.assign(label=LABELS, contrast=100, freq1=7, Total=counts.sum(axis=1))
    with said("'contrast', 'freq1', 'Total' hold numbers, but are not read as counts"):
        recording = read(table, bin=100 * ms)
    assert (recording.units, recording.labels) == (("V1_1", "V1_2", "V4_1", "V4_2"), tuple(LABELS))
    np.testing.assert_array_equal([p.counts() for p in recording.patterns], counts)


def test_a_header_of_times_places_the_bins(read):
    recording = read("label,-100,-50,0\na,1,0,2\nb,0,1,0\n", bin=50 * ms)
    assert [p.times_ms.tolist() for p in recording.patterns] == [[-100, 0, 25], [-50]]


def test_counts_on_a_running_clock_are_cut_by_events(read):
    table = pd.DataFrame(np.hstack(list(RASTER)).T, columns=list("wxyz"))
    options = {"bin": 1 * ms, "window": (0 * ms, BINS * ms), "events": np.arange(7) * BINS * ms}
    with said("left out 1 trials that lie after the recording's end"):
        assert_found(read(table, **options), None)
    table = table.astype(float).assign(time_s=np.arange(len(table)) / 1000)
    table.loc[550:, "x"] = np.nan
    with said("left out 1 trials throughout which some unit was not observed"):
        assert read(table, **options, unobserved="trials").patterns == PATTERNS[:5]


def test_a_table_of_counts_is_not_read_as_spikes(read):
    table = LONG.rename_axis(["trial", "unit", "time_ms"]).reset_index()
    for saved in (table, table.rename(columns={"count": "fired"})):
        assert_found(settled(read, saved)[0], None)
    with pytest.raises(bl.InputError, match=r"'count' is 0.*--bin"):
        read(table.sample(frac=0.5, random_state=0))
    with pytest.raises(bl.InputError, match="steps of 1, which does not fit bins of 5 ms"):
        read(table, bin=5 * ms)
    with pytest.raises(bl.InputError, match="rates, not counts"):
        read(table.rename(columns={"count": "firing_rate"}), bin=1 * ms)
    with pytest.raises(bl.InputError, match="two rows for one bin"):
        read(pd.concat([table, table[:1]]), bin=1 * ms)


def lines(rows, end="\n"):
    return "".join(" ".join(map(str, row)) + end for row in rows)


@pytest.mark.parametrize("end", ["\n", "\n\n"])
def test_a_raster_on_lines(read, end):
    text = lines(RASTER.reshape(-1, BINS), end)
    with said(None):
        recording, options = settled(read, text, trains_per_trial=4, time_unit="ms")
    assert options == {"bin": 1 * ms}
    assert_found(recording, None)


@pytest.mark.parametrize(
    "text",
    [
        lines(trains()[2:].ravel(), "\n\n"),
        "# a remark\n\n" + lines(trains()[2:].ravel()),
        "\n".join(lines(trial) for trial in trains()[2:]),
    ],
    ids=["after each train", "after comments", "after each trial"],
)
def test_blank_lines_that_space_a_file_out_are_no_trains(read, text):
    with said("skipped .* blank lines"):
        assert read(text, trains_per_trial=4, time_unit="ms").patterns == PATTERNS[2:]
    silent = read(text, trains_per_trial=1, time_unit="ms", blank_lines="silent")
    assert len(silent.trials) == text.count("\n") - text.count("#")


def test_a_blank_line_among_trains_is_a_silent_one(read):
    with said():
        assert_found(read(lines(trains().ravel()), trains_per_trial=4, time_unit="ms"), None)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        (lambda t: f"{t}-{t + 10}", 100),
        (lambda t: f"({t}, {t + 10}]", -50),
        (lambda t: f"{t} to {t + 10} ms", -50),
        (lambda t: f"X{t}".replace("-", "."), -20),
        (lambda t: f"V{t // 10 + 1}", 0),
        (lambda t: f"bin {t // 10 + 1} count", 0),
    ],
)
def test_bins_are_placed_by_their_names_and_must_be_in_order(name, first, tmp_path):
    names = [name(first + 10 * k) for k in range(12)]
    table = pd.DataFrame(
        0, pd.MultiIndex.from_product([[1, 2]] * 2, names=["trial", "unit"]), names
    )
    table[names[2]] = 1
    table.to_csv(tmp_path / "a.csv")
    found = bl.read_spikes(tmp_path / "a.csv", bin=10 * ms)
    assert found.patterns[0].times_ms.tolist() == [first + 20] * 2
    table[[*names[:2], *names[9:], *names[2:9]]].to_csv(tmp_path / "b.csv")
    with pytest.raises(bl.InputError, match="are not in order"):
        bl.read_spikes(tmp_path / "b.csv", bin=10 * ms)
