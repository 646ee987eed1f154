import numpy as np
import pytest
from brian2 import Hz, ms

import brianlearn as bl


def test_latency_is_linear_and_clipped():
    patterns = bl.latency_code([[0.0], [7.5], [99.0]], span=40 * ms, limits=(0, 10))
    assert [pattern.times_ms[0] for pattern in patterns] == [40, 10, 0]


def test_receptive_fields_fire_by_their_gaussian():
    (pattern,) = bl.receptive_field_code([[0.375]], fields=6, span=10 * ms, limits=(0, 1))
    assert pattern.indices.tolist() == [2, 1, 3, 0, 4]
    np.testing.assert_allclose(pattern.times_ms, 10 * (1 - np.exp(-np.array([0, 1, 1, 4, 4]) / 2)))


def test_rate_code_counts():
    values = [[0, 0.5, 1]] * 400
    assert bl.rate_code(values, rate=200 * Hz, limits=(0, 1))[0].counts().tolist() == [0, 10, 20]
    counts = np.array([p.counts() for p in bl.rate_code(values, limits=(0, 1), seed=0)])
    np.testing.assert_allclose(counts.mean(axis=0), [0, 10, 20], rtol=0.06)
    np.testing.assert_allclose(counts.var(axis=0), [0, 10, 20], rtol=0.3)


@pytest.mark.parametrize(
    ("values", "limits"), [([[np.nan]], None), ([1, 2], None), ([[1]], (2, 1))]
)
def test_bad_values_are_refused(values, limits):
    with pytest.raises(bl.InputError):
        bl.latency_code(values, limits=limits)
