import neo
import numpy as np
import pytest
import quantities as pq
from brian2 import ms
from elephant.statistics import time_histogram

import brianlearn as bl
from tests.files.samples import LABELS, PATTERNS, assert_found, said, trains


def block(dtype=float, start=0, order=lambda trial: range(4), stop=lambda trial, unit: 0.1):
    """The sample in seconds, and its trains as [trial][unit]."""
    made, rows = neo.Block(), []
    for trial, own in enumerate(trains(1e-3)):
        rows.append([])
        for unit, times in enumerate(own):
            times, end = times[times < stop(trial, unit)] + start, start + stop(trial, unit)
            rows[-1].append(neo.SpikeTrain(times.astype(dtype), end, "s", t_start=start))
        segment = neo.Segment(label=LABELS[trial])
        segment.spiketrains.extend([rows[-1][unit] for unit in order(trial)])
        made.segments.append(segment)
    return made, rows


@pytest.mark.parametrize("start", [0, 12.3])
def test_float32_keeps_each_spike_in_its_step(start):
    assert_found(bl.from_neo(block(np.float32, start)[0]))


def test_groups_say_which_trains_are_one_unit():
    data, rows = block(order=lambda trial: np.roll(range(4), trial))
    units = [
        neo.Group([row[k] for row in rows], name=f"u{k}", area="V1"[: k + 1]) for k in range(4)
    ]
    data.groups.append(neo.Group(units, name="tetrode"))
    data.groups[0].add(*rows[0])
    for given in (data, list(data.segments)):
        assert_found(bl.from_neo(given))
    with said("left out 3 units"):
        assert bl.from_neo(data, keep_units="area=V").units == ("u0",)
    data.groups = units[:1]
    with pytest.raises(bl.InputError, match="its groups match some trains"):
        bl.from_neo(data)


def test_trains_of_a_segment_share_its_clock():
    given = [neo.SpikeTrain([11.5], 12, "s", t_start=start) for start in (10, 11.2)]
    with said("1 units span only a part"):
        assert bl.from_neo(given).patterns[0].times_ms.tolist() == [1500, 1500]


def test_a_train_that_stops_early_was_not_observed():
    data, _ = block(stop=lambda trial, unit: 0.0505 if trial > 2 and unit == 1 else 0.1)
    with pytest.raises(bl.InputError, match="not observed throughout 3 of 6 trials"):
        bl.from_neo(data)
    with said("left out 3 trials"):
        assert bl.from_neo(data, unobserved="trials").patterns == PATTERNS[:3]


def test_noise_and_missing_labels_are_left_out():
    data, rows = block()
    rows[0][3].annotate(quality="noise")
    del data.segments[5].annotations["label"]
    with said("1 units marked as noise", "1 trials with no label"):
        recording = bl.from_neo(data)
    assert (recording.units, recording.labels) == (("0", "1", "2"), tuple(LABELS[:5]))


def test_lazy_objects_read_as_loaded_ones():
    lazy, loaded = (neo.io.ExampleIO("x.fake").read_block(lazy=flag) for flag in (True, False))
    with said(None):
        assert bl.from_neo(lazy) == bl.from_neo(loaded)


def test_all_trials_get_one_span_so_that_elephant_can_pool_them():
    patterns = [bl.Spikes([0, 0], times * ms, 1) for times in ([-50, 20], [-10, 625])]
    made = bl.to_neo(bl.Recording(patterns, "01", "a"), 700 * ms)
    pooled = time_histogram([each.spiketrains[0] for each in made.segments], 50 * pq.ms)
    assert np.flatnonzero(pooled.magnitude).tolist() == [0, 1, 13]
    assert bl.from_neo(made).patterns == tuple(patterns)
