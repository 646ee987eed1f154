import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from brian2 import Hz, ms, mV
from hypothesis import given
from hypothesis import strategies as st

import brianlearn as bl
from tests.cases import awkward_task, small_network, train

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.npz"
    model = train(small_network(), awkward_task(), 300).model
    model.save(path)
    return model, path


def test_a_saved_model_answers_as_before(saved):
    model, path = saved
    assert bl.load(path) == bl.load(path.parent) == model
    before, after = (
        bl.predict(m, awkward_task().patterns, engine="native", seed=3)
        for m in (model, bl.load(path))
    )
    assert before.outputs() == after.outputs()
    assert sum(map(len, before.outputs())) > 0


@pytest.mark.parametrize(
    "escape",
    [
        bl.Deterministic(),
        bl.ArrheniusCurrent(3 * mV),
        bl.CustomEscape("k * exp(u/mV)", {"k": 2 * Hz}),
    ],
)
def test_every_setting_is_stored(tmp_path, escape):
    neuron = bl.Neuron(tau_m=17.3 * ms, reset=-3 * mV, escape=escape)
    model = bl.network(3, [4, 2], 2, hidden_neuron=neuron, subconnections=2, dt=0.1 * ms)
    model.save(tmp_path / "m")
    assert bl.load(tmp_path / "m") == model


def test_saving_never_overwrites_by_surprise(saved):
    with pytest.raises(bl.InputError, match=r"already exists.*overwrite=True"):
        bl.network().save(saved[1])
    assert bl.load(saved[1]) == saved[0]


def test_version_1_opens_whole():
    model = bl.load(STORED / "model-1.npz")
    assert model.layers[0].weights.tolist() == [[1, 2], [3, 4]]
    assert model.layers[0].delays_ms.tolist() == [[1, 2], [3, 4.5]]
    assert model.layers[0].neuron == bl.Neuron(tau_m=20 * ms)
    assert model.layers[1].neuron.escape == bl.Exponential(0.2 * mV)
    assert model.dt == 0.5 * ms
    assert model.coding.units == ("a", "é")
    assert (model.coding.start, model.coding.duration) == (-10 * ms, 50 * ms)
    assert model.coding.targets == {
        7: bl.Spikes([0], [20] * ms, 1),
        "NA": bl.Spikes([0], [40] * ms, 1),
    }


def test_version_1_of_an_exports_result_opens_and_a_cut_one_does_not(tmp_path):
    folder = shutil.copytree(STORED / "export-1", tmp_path / "export")
    assert [layer.weights.tolist() for layer in bl.load(folder).layers] == [
        [[9, 8], [7, 6]],
        [[5, 4]],
    ]
    whole = (folder / "trained.bin").read_bytes()
    for length in range(0, len(whole), 4):
        (folder / "trained.bin").write_bytes(whole[:length])
        with pytest.raises(bl.InputError, match="make run"):
            bl.load(folder)


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    header = json.dumps({"format": "brianlearn model", "version": 99}).encode()
    np.savez(tmp_path / "m.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(bl.InputError, match=r"version 99.*Upgrade"):
        bl.load(tmp_path / "m.npz")


def test_pickled_content_is_refused(tmp_path, saved):
    content = io.BytesIO()
    np.savez(content, **dict(np.load(saved[1])) | {"weights_0": np.array([{}], object)})
    (tmp_path / "m.npz").write_bytes(content.getvalue())
    with pytest.raises(bl.InputError, match="damaged"):
        bl.load(tmp_path / "m.npz")


@given(st.data())
def test_damage_gives_our_error_or_the_right_model(saved, data):
    model, path = saved
    content = bytearray(path.read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    if data.draw(st.booleans()):
        del content[place:]
    else:
        content[place] ^= data.draw(st.integers(1, 255))
    damaged = path.with_name("damaged.npz")
    damaged.write_bytes(content)
    try:
        loaded = bl.load(damaged)
    except bl.InputError as error:
        assert "damaged.npz" in str(error)
    else:
        assert loaded == model


def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=[1])
    (tmp_path / "table.csv").write_text("trial,unit,time_ms")
    for path in (STORED / "checkpoint-2.npz", *tmp_path.iterdir()):
        with pytest.raises(bl.InputError, match="is not a brianlearn model") as refusal:
            bl.load(path)
        assert "damaged" not in str(refusal.value).replace(str(path), "")
