import numpy as np
import pytest
from brian2 import ms, mV, second

import brianlearn as bl


def test_trains_round_trip_in_order_of_time():
    spikes = bl.Spikes.from_trains([[50, 10] * ms, [] * ms, [0.02] * second])
    assert spikes.indices.tolist() == [0, 2, 0]
    assert spikes.times_ms.tolist() == [10, 20, 50]
    assert spikes.counts().tolist() == [2, 0, 1]
    assert bl.Spikes.from_trains(spikes.trains()) == spikes


def test_spikes_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        bl.Spikes([0], [1] * ms, 1).times_ms[0] = 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0], [10], 1), r"Spikes.times: must be a time with a Brian2 unit.*got 10"),
        (([0], [10] * mV, 1), "Spikes.times: must be a time"),
        (([0], [np.nan] * ms, 1), "must be finite .got nan"),
        (([3], [1] * ms, 2), "from 0 to 1 .got 3"),
        (([0.5], [1] * ms, 2), "whole numbers"),
        (([0, 1], [1] * ms, 2), "2 indices and 1 times"),
        (([], [] * ms, -1), "Spikes.size.*got -1"),
    ],
)
def test_bad_spikes_are_named(arguments, message):
    with pytest.raises(bl.InputError, match=message):
        bl.Spikes(*arguments)
