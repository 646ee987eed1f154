import json

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

from brianlearn.cli import clamp, main
from brianlearn.cli.parser import build_parser
from tests.files import cells
from tests.files.cells import CURRENT, VOLTAGE


@pytest.fixture
def inspect(capsys):
    def inspect(*arguments, code=0):
        assert main(["inspect", *map(str, arguments)]) == code
        out, err = capsys.readouterr()
        return err if code else json.loads(out) if "--json" in arguments else out

    return inspect


def table(path, columns=None):
    pd.DataFrame(columns or cells.long_table()).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("write", "name"), [(cells.abf, "a.abf"), (cells.nwb, "a.nwb"), (table, "a.csv")]
)
def test_the_sweeps_are_listed(inspect, tmp_path, write, name):
    found = inspect(path := write(tmp_path / name), "--json")
    assert [found[k] for k in ("sweeps", "dt_ms", "duration_ms", "spikes")] == [3, 0.1, 128, 4]
    assert (found["kind"], found["problem"]) == ("current clamp", None)
    listed = [(each["current_pA"], each["spikes"]) for each in found["each_sweep"]]
    assert listed == [([-50, -10], 0), ([-10, 50], 1), ([-10, 150], 3)]
    lines = inspect(path).splitlines()
    assert lines[0] == "Current clamp: 3 sweeps of 128 ms, sampled every 0.1 ms"
    assert lines[-1].split()[:5] == ["2", "-10", "to", "150", "3"]
    assert "never fires: its highest voltage is 30.0 mV" in inspect(path, "--spike-threshold", 40)
    assert "never fires" in inspect(path, "--sweeps", "0")


def test_a_picture_with_an_awkward_name(inspect, tmp_path):
    cells.igor(tmp_path / "$\\x$\x1b_I.ibw", CURRENT[2], "pA")
    path = cells.igor(tmp_path / "$\\x$\x1b_V.ibw", VOLTAGE[2], "mV")
    assert "Current: the wave $\\x$\\x1b_I.ibw" in inspect(path)
    picture = inspect(path, "--out", tmp_path, "--json")["picture"]
    assert picture == str(tmp_path / "recording.png")
    assert matplotlib.image.imread(picture).std() > 0.05


def test_what_cannot_be_fitted_is_still_described(inspect, tmp_path):
    held = cells.abf(tmp_path / "a.abf", [("IN 0", "pA", cells.ANSWER)], [cells.output("mV")])
    found = inspect(held, "--json", "--out", tmp_path)
    assert (found["kind"], found["sweeps"], found["spikes"]) == ("voltage clamp", 3, None)
    assert "recorded in voltage clamp" in found["problem"]
    bare = table(tmp_path / "a.csv", {"time_ms": cells.TIME, "V (mV)": VOLTAGE[2]})
    text = inspect(bare, "--out", tmp_path)
    assert "Spikes: 3" in text and "It cannot be fitted" in text and "has no current" in text
    odd = cells.abf(tmp_path / "a.abf", [("IN 0", "degC", VOLTAGE)])
    assert "has no channel of voltage" in inspect(odd, "--out", tmp_path)


@pytest.mark.parametrize("regular", [False, True])
@pytest.mark.parametrize("column", ["peak_mV", "V1"])
def test_spikes_with_amplitudes_are_still_spikes(inspect, tmp_path, regular, column):
    times = np.arange(40) * 25.0 if regular else np.sort(np.random.default_rng(0).random(40)) * 900
    columns = {"trial": 0, "unit": 1, "time_ms": times, "current_pA": 100, column: 20}
    found = inspect(table(tmp_path / "a.csv", columns), "--json")
    assert (found["trials"], found["spikes"]) == (1, 40)


def test_options_of_the_other_kind_of_file(inspect, tmp_path):
    path = cells.abf(tmp_path / "a.abf")
    assert "--bin is for spike times" in inspect(path, "--bin", 1, code=1)
    assert "Leave one out" in inspect(path, "--bin", 1, "--voltage", "V", code=1)


def test_the_options_of_fit(tmp_path, capsys):
    columns = {"sweep": cells.long_table()["sweep"], "a": VOLTAGE.ravel(), "b": CURRENT.ravel()}
    words = "--voltage a --current b --voltage-unit mV --current-unit pA --sample-rate 1e4"
    words = ["fit", str(table(tmp_path / "a.csv", columns)), *words.split(), "--sweeps"]
    cells.assert_found(clamp.read(build_parser().parse_args([*words, "2,0-1"])), [2, 0, 1])
    with pytest.raises(SystemExit):
        build_parser().parse_args([*words, "2-1"])
    assert "such as 0,2,5-9" in capsys.readouterr().err
