import io
import warnings
from dataclasses import replace

import numpy as np
import pytest
from brian2 import ms, mV
from matplotlib.figure import Figure

import brianlearn as bl
from tests.cases import awkward_task, small_network, timing_classes, train, watched
from tests.files import samples

LABELS = [r"$\frac$", "=1+1", "_<b>"]


@pytest.fixture(scope="module")
def made():
    base = awkward_task()
    task = bl.Task(
        base.patterns,
        LABELS,
        dict(zip(LABELS, base.targets.values(), strict=True)),
        duration=base.duration,
    )
    result, episodes = watched(small_network(), task, 150)
    settings = {"engine": "native", "seed": 0}
    return (
        task,
        result,
        episodes,
        bl.evaluate(result.model, task, **settings),
        bl.record(result.model, task, **settings),
    )


def drawn(plot, *arguments):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="png")
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return ax


def test_plots_show_the_data(made):
    task, result, episodes, answers, trace = made
    target, spikes = drawn(bl.plots.raster, trace.output.spikes, trace.target).lines
    assert spikes.get_xdata().tolist() == trace.output.spikes.times_ms.tolist()
    assert target.get_ydata().tolist() == trace.target.indices.tolist()
    assert drawn(bl.plots.potentials, trace).lines[1].get_ydata() == pytest.approx(
        trace.output.potential[:, 1] / mV
    )
    assert (
        drawn(bl.plots.learning_curve, result.history).lines[0].get_ydata()[-1]
        == 100 * result.history.performance[-1]
    )
    assert (
        drawn(bl.plots.weights, result.model, "hidden").images[0].get_array()
        == result.model.layers[0].weights
    ).all()
    over_time = drawn(
        bl.plots.outputs_over_training, [e.output.fired for e in episodes], task.targets["=1+1"]
    )
    assert len(over_time.lines[0].get_xdata()) == result.history.output_spikes.sum()
    assert drawn(bl.plots.confusion, answers).images[0].get_array().trace() == 3 * answers.accuracy


@pytest.mark.parametrize("plot", ["outputs", "confusion"])
def test_labels_stay_text(made, plot):
    ax = drawn(getattr(bl.plots, plot), made[3])
    assert [label.get_text() for label in ax.get_yticklabels()] == sorted(LABELS)


def test_representations_are_short_and_say_what_matters(made):
    task, result, episodes, answers, trace = made
    for thing, words in (
        (task, "3 patterns of 24 inputs"),
        (result, "150 episodes"),
        (result.model, "24-5-2"),
        (episodes[0], "Episode 0"),
        (answers, "accuracy"),
        (trace, "80 steps"),
    ):
        assert words in repr(thing)
        assert len(repr(thing)) < 400


def test_a_recordings_rasters_and_rates_show_its_numbers():
    labels = [r"$\x$", "_b"] * 3
    recording = bl.Recording(samples.PATTERNS, range(6), range(4), labels)
    ax = bl.plots.trials(recording)
    assert [len(line.get_xdata()) for line in ax.lines] == [
        samples.RASTER[k::2].sum() for k in (0, 1)
    ]
    ax = bl.plots.mean_rates(recording)
    rates, edges, _ = ax.patches[0].get_data()
    expected = samples.RASTER[::2].reshape(12, 50, 2).mean(axis=(0, 2)) * 1000
    np.testing.assert_allclose(rates, expected)
    assert (edges[0], edges[-1]) == (0, 100)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == labels[:2]
    ax.figure.canvas.draw()


def test_a_decoders_curves_are_by_epoch_and_end_where_it_does():
    training, validation = bl.split(timing_classes(), 0.25, seed=0)
    model, rule, _ = bl.suggest(training, "softmax", kind="locked", seed=0)
    stopping = bl.EarlyStopping(validation, every=300)
    history = train(model, training, 900, rule=rule, stopping=stopping).history
    learned, held = drawn(bl.plots.learning_curve, history).lines
    assert learned.get_xdata().tolist() == list(range(1, 11))
    assert learned.get_ydata()[-1] == 100 * history.correct[-90:].mean() > 95
    assert history.performance[-1] < 0.7  # the paper's average, which lags
    assert held.get_xdata() == pytest.approx([10 / 3, 20 / 3, 10])
    learned, held = drawn(bl.plots.learning_curve, history, "loss").lines
    assert learned.get_ydata()[0] == pytest.approx(history.loss[:90].mean())
    assert held.get_ydata()[-1] < np.log(3) / 2


def test_a_label_gets_a_font_that_has_it():
    def draw(label):
        drawn(bl.plots.mean_rates, recording := bl.Recording([pattern], "t", "u", [label]))
        return drawn(
            bl.plots.trials,
            replace(recording, trials="ab", patterns=[pattern] * 2, labels=[label] * 2),
        )

    pattern = bl.Spikes([0, 0], [1, 9] * ms, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of a missing glyph
        assert len(draw("\N{HIRAGANA LETTER NO}").get_yticklabels()[0].get_fontfamily()) == 2
        assert len(draw("plain").get_yticklabels()[0].get_fontfamily()) == 1


def test_the_legend_has_every_label_in_numeric_order():
    names = [*(str(15 * k - 90) for k in range(20)), "_blank"]
    patterns = bl.poisson_patterns(21, size=3, seed=0)
    ax = bl.plots.mean_rates(bl.Recording(patterns, range(21), range(3), sorted(names)))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names
