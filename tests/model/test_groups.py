"""Models of groups and connections are checked, stored and drawn like the others."""

import ast
import graphlib
import shutil
from pathlib import Path

import numpy as np
import pytest
from brian2 import ms, mV

import brianlearn as bl
from tests.cases import assert_same, awkward_task, tangled_network, train

STORED = Path(__file__).parents[1] / "stored"


def stored_training():
    """`stored` has its first 6 episodes as checkpoint 3, and the model of those as model 2."""
    rule = bl.rule(
        "softmax",
        objective=bl.Softmax(variable="I", scale=2 * mV, after=5 * ms),
        credit=bl.Surrogate(),
        learn={"first.tau": None, "loop.delay": (0 * ms, 5 * ms)},
        batch_size=4,
        schedule=None,
        clip=1,
    )
    return tangled_network(True, outputs=3), awkward_task(3), rule


def test_version_2_opens_whole(tmp_path):
    model, task, rule = stored_training()
    now, then = train(model, task, 6, rule=rule).model, bl.load(STORED / "model-2.npz")
    now.save(tmp_path / "model.npz")
    assert bl.load(tmp_path / "model.npz") == now != model
    answers = [bl.predict(each, task.patterns, engine="native", seed=0) for each in (now, then)]
    np.testing.assert_allclose(answers[0].probabilities, answers[1].probabilities)


def test_checkpoint_3_goes_on_as_if_unbroken(tmp_path):
    model, task, rule = stored_training()
    path = shutil.copy(STORED / "checkpoint-3.npz", tmp_path)
    resumed = train(model, task, 13, rule=rule, checkpoint=path, resume=True)
    whole = train(model, task, 13, rule=rule)
    assert_same(resumed, whole)
    np.testing.assert_allclose(*(each.model.groups[0].value("tau") for each in (resumed, whole)))
    with pytest.raises(bl.InputError, match="neurons"):
        train(tangled_network(outputs=3), task, 13, rule=rule, checkpoint=path, resume=True)


def test_plots():
    model = tangled_network()
    drawn = bl.plots.weights(model, "loop").images[0].get_array()
    assert drawn.count() == model.connections[1].weights.size
    trace = bl.record(model, awkward_task(), engine="native")
    line = bl.plots.potentials(trace, "second").lines[0]
    np.testing.assert_allclose(line.get_ydata(), trace.layers[1].potential[:, 0] / mV)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bl.Dynamics("dv/dt = __import__('os') : 1"), "only arithmetic"),
        (lambda: bl.Dynamics("dv/dt = -v / tau : 1"), "tau"),
        (lambda: bl.Dynamics("v : 1", reset="v = 0"), "no threshold"),
        (lambda: bl.Group("g", 2, bl.lif(), values={"v": 1}), "v must be in volt"),
        (
            lambda: bl.Group("g", 2, bl.lif(), [bl.Connection("c", None, np.ones((3, 4)))]),
            "not fit",
        ),
        (lambda: bl.Group("g", 1, bl.lif(), [bl.Connection("c", None, [[1]], adds="v")]), "unit"),
        (lambda: bl.Connection("c", None, [[np.nan]]), "finite"),
        (lambda: bl.network(3, 0, 1, recurrent=True), "hidden layer"),
    ],
)
def test_bad_parts_are_refused(make, message):
    with pytest.raises(bl.InputError, match=message):
        make()


def test_the_folder_has_no_circle_of_imports():
    needs = {
        path.stem: {
            name.split(".")[2]
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom)
            for name in (f"{node.module}.{each.name}" for each in node.names)
            if name.startswith("brianlearn.model.")
        }
        for path in (Path(bl.__file__).parent / "model").glob("*.py")
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("group") < order.index("model")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bl.lif(tau_m=10), "tau_m: must be a time"),
        (lambda: bl.adaptive_lif(threshold=None), "threshold: must be"),
        (lambda: bl.suggest(bl.xor_task(), model=bl.network(), dt=2 * ms), "its own time step"),
    ],
)
def test_settings_are_refused_by_the_names_that_were_given(call, message):
    with pytest.raises(bl.InputError, match=message):
        call()
