"""No size or index reaches machine code unchecked, and no reserved name passes in silence."""

import copy
import io
import json
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
from brian2 import ms, pi

import brianlearn as bl
from tests.cases import awkward_task, small_network, tangled_network, train

LEAKY = "dv/dt = -v / (10*ms) : 1"
TASK = bl.Task([bl.Spikes([0], [k] * ms, 1) for k in (1, 2)], [0, 1], duration=8 * ms)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_copies_are_as_read_only_as_the_originals(clone):
    task, chain, tangled = map(clone, (awkward_task(), small_network(), tangled_network(True)))
    first = tangled.groups[0]
    arrays = [task.patterns[0].indices, task.targets[0].times_ms, chain.layers[0].delays_ms]
    arrays += [first.connections[1].pairs, first.values["tau"], first.background[0].weight]
    assert not any(each.flags.writeable for each in arrays)


@pytest.mark.parametrize(
    ("array", "value", "message"),
    [
        (lambda model, task: task.patterns[1].indices, 24, "patterns: the spikes' indices.*got 24"),
        (lambda model, task: task.patterns[1].times_ms, -9, "patterns: the spikes' steps.*got -9"),
        (lambda model, task: task.targets[2].indices, -1, "targets: the spikes' indices.*got -1"),
        (lambda model, task: task.targets[2].times_ms, -99, "targets: the spikes' steps.*got -99"),
        (lambda model, task: model.connections[1].pairs[0], 9, "loop: sources.*0 to 8 .got 9"),
        (lambda model, task: model.connections[1].pairs[1], -1, "loop: neurons.*got -1"),
        (lambda model, task: model.connections[0].delays_ms, -5, "feed: delays must be 0 ms"),
    ],
)
def test_an_array_that_was_forced_open_is_checked_again(array, value, message):
    model, task = tangled_network(), awkward_task()
    forced = array(model, task)
    for each in (forced.base, forced):
        if each is not None:
            each.flags.writeable = True
    forced.flat[0] = value
    with pytest.raises(bl.InputError, match=message):
        bl.evaluate(model, task, engine="native")


def test_connections_without_synapses():
    full = bl.Connection("full", None, np.ones((2, 1)))
    empty = [
        bl.Connection("table", None, np.zeros((2, 0))),
        bl.Connection("listed", None, [], pairs=[[], []]),
    ]
    rule = bl.rule("softmax", credit=bl.Surrogate())
    alone, among = (
        train(bl.Model([bl.Group("out", 2, bl.lif(), own)]), TASK, 32, rule=rule).model
        for own in ([full], [full, *empty])
    )
    assert alone.connections[0] == among.connections[0] != full
    with pytest.raises(bl.InputError, match="a period needs a column of weights"):
        bl.Connection("empty", None, np.zeros((2, 0)), period=5 * ms)


@pytest.mark.parametrize("index", [1e30, np.inf, np.nan, 0.5, -1, np.uint64(2**63)])
def test_pairs_that_are_no_indices(index):
    with pytest.raises(bl.InputError, match="pairs: must be whole numbers"):
        bl.Connection("c", None, [1.0], pairs=np.array([[index], [index]]))


def rewritten(path, change):
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, arrays: arrays["log"]["pattern"].fill(10**8), "its patterns.*0 to 2"),
        (lambda header, arrays: arrays["exact_delays_0"].fill(-1e6), "a delay is negative"),
        (lambda header, arrays: arrays["exact_delays_0"].fill(np.nan), "delays are not finite"),
        (lambda header, arrays: header.update(key=2**64), "its key"),
    ],
)
def test_a_damaged_checkpoint(change, message, tmp_path):
    settings = {"rule": bl.rule(batch_size=4), "checkpoint": tmp_path / "c.npz", "resume": True}
    train(small_network(), awkward_task(), 3, **settings)
    rewritten(tmp_path / "c.npz", change)
    with pytest.raises(bl.InputError, match=f"is damaged.*{message}"):
        train(small_network(), awkward_task(), 8, **settings)


def test_limits_come_before_memory(tmp_path):
    def huge(size):
        one = {"weights": [1.0], "pairs": ([0], [0])}
        hidden = bl.Group("hidden", size, bl.lif(), [bl.Connection("a", None, **one)])
        output = bl.Group("output", 2, bl.lif(), [bl.Connection("b", "hidden", **one)])
        return bl.Model([hidden, output], input_size=1)

    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    )
    with zipfile.ZipFile(tmp_path / "model.npz", "w") as archive:
        archive.writestr("header.npy", header.getvalue())
    tracemalloc.start()
    try:
        for attempt, message in [
            (lambda: huge(10**9), "past the limit"),
            (lambda: bl.evaluate(huge(5 * 10**7), TASK, engine="native"), "past the limit"),
            (lambda: bl.suggest(TASK, "softmax", model=huge(5 * 10**7)), "past the limit"),
            (
                lambda: bl.Connection("c", None, np.broadcast_to(1.0, (9000, 9000))),
                "past the limit",
            ),
            (lambda: bl.load(tmp_path / "model.npz"), "too short for its shape"),
        ]:
            with pytest.raises(bl.InputError, match=message):
                attempt()
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


def potentials(neuron, engine="native", weight_name="w", name="out", **values):
    into = bl.Connection("c", None, np.ones((2, 1)), adds="v", weight_name=weight_name)
    model = bl.Model([bl.Group(name, 2, neuron, [into], values=values)])
    return np.asarray(bl.record(model, TASK, engine=engine).output.potential)


@pytest.mark.parametrize("name", ["N", "i", "e", "t", "dt", "mV", "exp", "lastspike"])
def test_a_constant_with_a_reserved_name(name):
    with pytest.raises(bl.InputError, match=f"Brian2 reserves the name '{name}'"):
        bl.Dynamics(f"dv/dt = -v * {name} / ms : 1", constants={name: 2.0})


def test_a_stored_constant_with_a_reserved_name_stays_unused(tmp_path):
    neuron = bl.Dynamics("dv/dt = -v * N * pi / (90*ms) : 1", constants={"pi": pi})
    model = bl.Model(
        [bl.Group("out", 2, neuron, [bl.Connection("c", None, [[1.0]] * 2, adds="v")])]
    )
    model.save(path := tmp_path / "model.npz")

    def add(header, arrays):
        header["layers"][0]["entries"]["neuron"]["entries"]["constants"]["entries"]["N"] = 7

    rewritten(path, add)
    assert bl.load(path) == model


def test_other_reserved_names(numpy_target):
    for name in ("delay", "j", "lambda", "w_pre"):
        ours = potentials(bl.Dynamics(LEAKY), "brian2", name)
        np.testing.assert_allclose(ours, potentials(bl.Dynamics(LEAKY)))
    with pytest.raises(bl.InputError, match="assigns to i, which Brian2 reserves"):
        potentials(bl.Dynamics(LEAKY, threshold="v > 1", reset="i = 1"))
    with pytest.raises(bl.EngineError, match="reserves the name 'lastspike'"):
        potentials(bl.Dynamics(f"{LEAKY}\nlastspike : second"), "brian2")
    with pytest.raises(bl.EngineError, match="'c_synapses' to an object of their own"):
        potentials(bl.Dynamics(LEAKY), "brian2", name="c_synapses")


@pytest.mark.parametrize("engine", ["native", "brian2"])
def test_booleans_and_starts_among_the_constants(engine, numpy_target):
    neuron = bl.Dynamics(
        "v : 1\nlevel : 1",
        threshold="v > level and enabled",
        reset="v = -3",
        constants={"enabled": True, "level": 0.5},
        potential="v",
    )
    assert potentials(neuron, engine)[-1].tolist() == [-3, -3]
    assert potentials(neuron, engine, enabled=False)[-1].tolist() == [1, 1]
    assert potentials(neuron, engine, enabled=[True, False], v=0.2)[-1].tolist() == [-3, 1.2]
    with pytest.raises(bl.InputError, match="enabled must be of the type boolean"):
        potentials(neuron, engine, enabled=2)
