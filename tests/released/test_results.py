"""Users' code gives what it gave with the release, and what that stored can still be used."""

import pickle
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

import brianlearn as bl
from tests.cases import awkward_task, tangled_network
from tests.released import swept, trainings
from tests.released.make import STORED


@pytest.mark.parametrize("name", trainings.SETUPS)
def test_a_training_gives_the_released_weights(name):
    with np.load(STORED / "weights.npz") as released:
        np.testing.assert_allclose(trainings.weights(name)[1], released[name], rtol=1e-9)


@pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="the store is of Python 3.11's bytecode"
)
@pytest.mark.parametrize("name", swept.SWEEPS)
def test_a_released_sweep_is_not_run_again(name, tmp_path):
    store = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    before = {path.name: path.read_bytes() for path in store.glob("*.npz")}
    table = swept.sweep(name, store)
    assert table["error"].isna().all(), table["error"][0]
    after = {path.name: path.read_bytes() for path in store.glob("*.npz")}
    assert [file for file in after if after[file] != before.get(file)] == []


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_released_pickle_of_a_classifier_predicts_the_same():
    classifier = pickle.loads((STORED / "classifier.pickle").read_bytes())
    with np.load(STORED / "classifier.npz") as released:
        values = released["values"]
        np.testing.assert_allclose(classifier.predict_proba(values), released["chances"], rtol=1e-9)
        assert classifier.score(values, released["labels"]) == 1
        assert "SpikingClassifier" in repr(classifier)


def test_a_released_pickle_of_a_surrogate_trains_the_same_under_either_name_of_the_engine():
    released, models = pickle.loads((STORED / "surrogate.pickle").read_bytes()), []
    model, task = tangled_network(False, outputs=3), awkward_task()
    for credit, engine in ((released, "numba"), (bl.Surrogate(7), "native")):
        rule = bl.rule("softmax", credit=credit, batch_size=1)
        result = bl.train(model, task, 4, rule=rule, engine=engine, seed=0, progress=False)
        assert result.engine == engine
        models.append(result.model)
    assert models[0] == models[1] != replace(model, coding=models[0].coding)
