"""What is asked to learn does so or is refused, and an objective reports its own loss or none."""

import numpy as np
import pytest
from brian2 import Hz, ms

import brianlearn as bl
from tests.cases import awkward_task, small_network, train

PATTERNS = bl.poisson_patterns(4, size=10, rate=100 * Hz, duration=40 * ms, seed=0)
TASK = bl.Task(PATTERNS, [0, 1] * 2, duration=40 * ms)
NEURON = bl.Dynamics(
    """dv/dt = (int(v > knee) / 9 + floor(bias) / 9 - a - v) / tau : 1 (unless refractory)
       da/dt = -a / tau_a : 1
       dunused/dt = (v - unused) / tau_unused : 1""",
    threshold="v > top and enabled",
    reset="v = 0; a += jump",
    refractory="pause",
    method="euler",
    constants={"tau": 9 * ms, "tau_a": 20 * ms, "tau_unused": 5 * ms, "pause": 2 * ms}
    | {"top": 1.0, "jump": 0.1, "knee": 0.5, "bias": 1.5, "enabled": True},
    receives={"v": 1},
)


def trained(key, penalty=None, weights=0.5, episodes=4):
    def group(name, source, sources):
        values = weights * np.random.default_rng(0).random((2, sources))
        return bl.Group(name, 2, NEURON, [bl.Connection(f"into_{name}", source, values)])

    model = bl.Model([group("cells", None, 10), group("aside", None, 10), group("out", "cells", 2)])
    settings = {"credit": bl.Surrogate(), "batch_size": 1, "penalty": penalty}
    return train(model, TASK, episodes, rule=bl.rule("softmax", learn=key, **settings)).model


@pytest.mark.filterwarnings("error::brianlearn.BrianlearnWarning")
def test_what_acts_on_the_score_changes():
    names = ["tau", "tau_a", "top", "jump"]
    cells = trained([f"cells.{name}" for name in names]).groups[0]
    assert all((cells.value(name) != float(NEURON.constants[name])).all() for name in names)


@pytest.mark.parametrize(
    "key",
    [
        *(f"cells.{name}" for name in ("pause", "knee", "bias", "tau_unused")),
        *("out.top", "aside.tau", "into_aside.w", "into_aside.delay"),
    ],
)
def test_what_no_gradient_reaches_is_refused(key):
    with pytest.raises(bl.InputError, match=f"'{key}' cannot be learned.*gradient is always 0"):
        trained(key)


def test_other_values_that_do_not_learn_are_named():
    with pytest.raises(bl.InputError, match=r"'cells\.enabled' cannot.*of the type boolean"):
        trained("cells.enabled")
    with pytest.warns(bl.BrianlearnWarning, match=r"aside\.tau cannot act on the outputs"):
        trained("aside.tau", penalty=bl.RatePenalty(highest=1 * Hz))
    with pytest.warns(bl.BrianlearnWarning, match=r"into_out\.w start outside its bounds"):
        trained({"into_out.w": (0, 0.1)})
    with pytest.warns(bl.BrianlearnWarning, match=r"cells\.jump has not changed in 4 episodes"):
        trained("cells.jump", weights=1e-3)


class Hold(bl.Objective):
    uses_targets = False

    def error(self, episode):
        return 5 - episode.output.potential


class Measured(Hold):
    def episode_loss(self, episode):
        return np.mean(self.error(episode) ** 2)


@pytest.mark.parametrize("engine", ["native", "brian2"])
@pytest.mark.parametrize("credit", [bl.Backprop(), bl.Surrogate()])
def test_an_objective_reports_its_own_loss_or_none(engine, credit, numpy_target):
    model, task, seen = small_network(outputs=3), awkward_task(3), []
    history = train(
        model, task, 2, rule=bl.Rule(objective=Hold(), credit=credit), engine=engine
    ).history
    assert np.isnan(history.loss).all()
    assert "loss" not in repr(history)
    rule = bl.Rule(objective=Measured(), credit=credit)
    history = train(model, task, 2, rule=rule, engine=engine, callback=seen.append).history
    squares = [np.mean((5 - each.output.potential) ** 2) for each in seen]
    np.testing.assert_allclose(history.loss, squares)
    assert f"loss {squares[-1]:.4g}" in repr(history)
    drawn = bl.plots.learning_curve(history, "loss")
    assert (drawn.get_ylabel(), *drawn.lines[0].get_ydata()) == pytest.approx(("Loss", *squares))


def test_early_stopping_goes_by_an_objectives_own_loss():
    out = bl.Group("out", 2, bl.lif(threshold=None), [bl.Connection("c", None, np.ones((2, 10)))])
    training, validation = TASK.subset([0, 1]), TASK.subset([2, 3])
    stopping, parts = (
        bl.EarlyStopping(validation, every=2),
        {"credit": bl.Surrogate(), "rates": [1e-4]},
    )
    result = train(
        bl.Model([out]), training, 2, rule=bl.Rule(objective=Measured(), **parts), stopping=stopping
    )
    traces = [bl.record(result.model, validation, k, engine="native").output for k in (0, 1)]
    wanted = np.mean([(5 - 1000 * np.asarray(each.potential)) ** 2 for each in traces])
    assert result.history.validation()["loss"].tolist() == pytest.approx([wanted])
    with pytest.warns(bl.BrianlearnWarning, match="Hold has no episode_loss"):
        train(
            bl.Model([out]), training, 2, rule=bl.Rule(objective=Hold(), **parts), stopping=stopping
        )


def test_the_advice_for_responses_leads_to_a_training():
    task = bl.Task(PATTERNS, responses=[bl.Spikes([0], [9] * ms, 1)] * 4, duration=40 * ms)
    noiseless = bl.network(10, 4, 1, output_neuron=bl.lif(), seed=0)
    with pytest.raises(bl.InputError, match="Use the paper's Neuron with escape noise there"):
        bl.suggest(task, "van_rossum", model=noiseless)
    model = bl.network(10, 4, 1, hidden_neuron=bl.lif(), seed=0)
    with pytest.raises(bl.InputError, match=r"suggest\(task, model=model\) gives a rule"):
        train(model, task, 1)
    assert len(train(model, task, 1, rule=bl.suggest(task, model=model, seed=0).rule).history) == 1
