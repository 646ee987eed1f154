import pytest
from brian2 import ms

import brianlearn as bl

RECORDING = bl.Recording(
    [bl.Spikes([0, 1, 2, 0], [-5, 100, 299.5, 300] * ms, 3)], ["t"], ["a", "b", "c"], ["x"]
)


def test_a_window_shifts_times_and_counts_what_it_leaves_out():
    with pytest.warns(bl.BrianlearnWarning, match="1 spikes before and 1 after"):
        (pattern,) = RECORDING.window(100 * ms, 200 * ms).patterns
    assert pattern == bl.Spikes([1, 2], [0, 199.5] * ms, 3)


def test_a_window_with_no_spikes_is_an_error():
    with pytest.raises(bl.InputError, match="All 4 spikes lie outside"):
        RECORDING.window(1000 * ms, 100 * ms)


def test_units_are_matched_by_name():
    with pytest.warns(bl.BrianlearnWarning) as said:
        (pattern,) = RECORDING.with_units(["c", "z", "b"]).patterns
    assert pattern == bl.Spikes([2, 0], [100, 299.5] * ms, 3)
    assert "2 spikes of 1 unknown units ('a')" in str(said[0].message)
    assert "'z'" in str(said[1].message)
    with pytest.raises(bl.InputError, match="None of the units"):
        RECORDING.with_units(["x", "y"])


def test_numbers_match_however_they_are_spelled_unless_that_is_ambiguous():
    recording = bl.Recording(RECORDING.patterns, ["t"], ["07", "1.1", "1.10"])
    with pytest.warns(bl.BrianlearnWarning) as said:
        (pattern,) = recording.with_units(["1.1", "7"]).patterns
    assert pattern == bl.Spikes([1, 0, 1], [-5, 100, 300] * ms, 2)
    assert "'07' to '7'" in str(said[0].message)


def test_units_that_are_counted_from_another_start_are_pointed_out():
    with pytest.warns(bl.BrianlearnWarning) as said:
        bl.Recording(RECORDING.patterns, ["t"], "012").with_units("123")
    assert "matched to its neighbour" in str(said[0].message)


@pytest.mark.parametrize(
    "names",
    ["-90 -7.5 0 0.25 0.5 45 135 1e3 blank", "-10deg -5deg 5deg 10deg", "a0.25 a0.5 b-2 b-10"],
)
def test_labels_are_counted_in_numeric_order(names):
    labels = sorted(names.split())
    patterns = bl.poisson_patterns(len(labels), size=1, seed=0)
    recording = bl.Recording(patterns, labels, ["unit"], labels)
    assert list(recording.summary()["labels"]) == names.split()
