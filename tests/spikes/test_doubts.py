"""Implausible input is noticed at every door, and plausible input at none."""

import numpy as np
import pytest
from brian2 import Hz, ms, second

import brianlearn as bl
from brianlearn.estimators import SpikingClassifier
from tests.cases import train
from tests.files.samples import said

GOOD = bl.poisson_patterns(12, size=10, rate=30 * Hz, duration=200 * ms, seed=0)
GOOD = [bl.Spikes(p.indices, p.times + 0.25 * ms, 10) for p in GOOD]
LABELS, SPAN = list("ab" * 6), 250 * ms
RNG = np.random.default_rng(0)
WRONG = {
    "may be seconds": [bl.Spikes(p.indices, p.times / 1000, 10) for p in GOOD],
    "one running clock": [bl.Spikes(p.indices, p.times + k * SPAN, 10) for k, p in enumerate(GOOD)],
    "one for each unit, so they may be counts": [
        bl.Spikes(range(10), p.counts() * ms, 10) for p in GOOD
    ],
    "repeat them, so they may be counts": [
        bl.Spikes.from_trains(list((RNG.random((10, 50)) < 0.1) * ms)) for _ in GOOD
    ],
}


def recording(patterns):
    return bl.Recording(patterns, range(len(patterns)), range(patterns[0].size), LABELS)


def through_a_file(patterns, folder):
    bl.write_spikes(recording(patterns), folder / "spikes.csv")
    bl.read_spikes(folder / "spikes.csv")


def predicted(patterns, folder):
    task = bl.Task.from_recording(recording(GOOD), duration=SPAN, seed=0)
    bl.predict(train(bl.network(10, seed=0), task, 1).model, recording(patterns), engine="native")


def classifier():
    return SpikingClassifier(4, episodes=2, passes=1, random_state=0)


DOORS = {
    "file": through_a_file,
    "Neo": lambda patterns, _: bl.from_neo(bl.to_neo(recording(patterns))),
    "Task": lambda patterns, _: bl.Task(patterns, LABELS, duration=4 * second),
    "from_recording": lambda patterns, _: bl.Task.from_recording(recording(patterns), seed=0),
    "predict": predicted,
    "fit": lambda patterns, _: classifier().fit(patterns, LABELS),
    "classifier's predict": lambda patterns, _: classifier().fit(GOOD, LABELS).predict(patterns),
}


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("reason", WRONG)
def test_wrong_times_are_noticed(door, reason, tmp_path):
    with said(reason):
        DOORS[door](WRONG[reason], tmp_path)


@pytest.mark.parametrize("door", DOORS)
def test_right_times_are_not(door, tmp_path):
    with said():
        DOORS[door](GOOD, tmp_path)


def test_sparse_brief_and_coded_patterns_are_plausible():
    values = RNG.random((40, 6))
    for patterns in (
        bl.poisson_patterns(40, size=1, rate=3 * Hz, seed=0),
        bl.latency_code(values, span=20 * ms),
        bl.receptive_field_code(values),
        bl.rate_code(values),
    ):
        with said():
            bl.Task(patterns, [0] * 40)


def test_a_matrix_of_counts_is_no_table_of_times():
    with said("may be counts"):
        classifier().fit(RNG.poisson(6, (12, 10)), LABELS)


def test_trials_that_were_trained_on_are_no_test():
    training, leaky, clean = (
        bl.Task(GOOD[part], LABELS[part]) for part in (slice(8), slice(6, 12), slice(8, 12))
    )
    fitted = classifier().fit(GOOD[:8], LABELS[:8])
    model, rule, _ = bl.suggest(training, "softmax", hidden_size=4, seed=0)
    for score in (
        lambda test: bl.count_baseline(training, test),
        lambda test: fitted.score(list(test.patterns), list(test.labels)),
        lambda test: bl.Trainer(
            model, training, rule=rule, engine="native", stopping=bl.EarlyStopping(test)
        ),
    ):
        with said("2 of its 6 trials are also training trials"):
            score(leaky)
        with said():
            score(clean)


@pytest.mark.parametrize(("unit", "scale", "dt"), [(second, 1000, 1), (ms, 1, 0.1)])
def test_spikes_from_float32_keep_their_step(unit, scale, dt):
    steps = np.arange(1, 3000)
    stored = (steps * dt / scale).astype(np.float32)
    for pattern in (bl.Spikes(0 * steps, stored * unit, 1), bl.Spikes.from_trains([stored * unit])):
        np.testing.assert_array_equal(pattern.times_ms, np.round(steps * dt, 1))


def test_float64_times_are_left_alone():
    for times in (RNG.uniform(0, 500, 99), np.arange(99) / 1.024, np.arange(99) / 128 + 100):
        found = bl.Spikes([0] * 99, times * ms, 1).times_ms
        np.testing.assert_allclose(found, np.sort(times), rtol=0, atol=1e-9)
