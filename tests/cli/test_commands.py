import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.image
import pandas as pd
import pytest
from brian2 import Hz, ms

import brianlearn as bl
from brianlearn.cli import main

ROOT = Path(__file__).parents[2]
LABELS = ["=cmd()", r"$\x$", "NA"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Training and test trials whose label shows in which units are busy, and in nothing else."""
    folder = tmp_path_factory.mktemp("data")
    for name, count, seed in (("small", 6, 0), ("train", 60, 1), ("test", 60, 2)):
        patterns = bl.poisson_patterns(count, size=30, rate=40 * Hz, duration=200 * ms, seed=seed)
        for k, pattern in enumerate(patterns):
            kept = (pattern.indices % 3 != k % 3) | (pattern.times_ms % 1 < 0.4)
            patterns[k] = bl.Spikes(pattern.indices[kept], pattern.times[kept], 30)
        names = [f"trial {k}" for k in range(count)], [f"é{k}" for k in range(30)]
        bl.write_spikes(
            bl.Recording(patterns, *names, LABELS * (count // 3)), folder / f"{name}.csv"
        )
    return folder


@pytest.fixture
def command(capsys):
    def command(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return command


def process(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen(
        [sys.executable, "-m", "brianlearn", *map(str, arguments)],
        env=environment,
        text=True,
        **options,
    )


def test_import_and_help_do_not_load_brian2():
    code = "import sys, brianlearn.cli.parser as p; p.build_parser().format_help()\n"
    code += "print({'brian2', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


def test_demo_learns_and_keeps_an_earlier_picture(command, tmp_path):
    first, second = (command("demo", "--engine", "numba", "--out", tmp_path) for _ in range(2))
    assert first["distance_after"] < first["distance_before"] / 2
    assert first["picture"] != second["picture"]
    assert matplotlib.image.imread(first["picture"]).std() > 0.05


def test_inspect(command, data):
    table = pd.read_csv(data / "small.csv")
    summary = command("inspect", data / "small.csv")
    assert (summary["trials"], summary["units"], summary["spikes"]) == (6, 30, len(table))
    assert summary["labels"] == dict.fromkeys(LABELS, 2)
    assert summary["last_spike_ms"] == table["time_ms"].max()


def test_train_then_predict(command, data, tmp_path):
    trained = command(
        "train",
        data / "small.csv",
        "--out",
        tmp_path / "run",
        "--outputs",
        2,
        "--spikes",
        2,
        "--hidden",
        20,
    )
    assert (trained["engine"], trained["episodes"], trained["sizes"]) == (
        "numba",
        6000,
        [30, 20, 2],
    )
    assert trained["accuracy"] > 0.8
    history = pd.read_csv(tmp_path / "run" / "history.csv", keep_default_na=False)
    assert (len(history), set(history["label"])) == (6000, {"'=cmd()", *LABELS[1:]})
    assert matplotlib.image.imread(tmp_path / "run" / "learning.png").std() > 0.05

    answers = command(
        "predict", tmp_path / "run", data / "small.csv", "--out", tmp_path / "answers"
    )
    assert answers["accuracy"] == trained["accuracy"]
    assert bl.read_spikes(tmp_path / "answers" / "output_spikes.csv").units == ("0", "1")
    table = pd.read_csv(data / "small.csv", keep_default_na=False).drop(columns="label")[::-1]
    table.loc[-1] = ["trial 0", "a stranger", 5]
    table.to_csv(tmp_path / "other.csv", index=False)
    other = command("predict", tmp_path / "run" / "model.npz", tmp_path / "other.csv")
    assert other["predictions"] == answers["predictions"]
    assert "accuracy" not in other


def test_own_targets_are_learned(command, data, tmp_path):
    rows = [f"{label},{time}" for label, time in zip(LABELS, (60, 120, 180), strict=True)]
    (tmp_path / "targets.csv").write_text("\n".join(["label,time_ms", *rows]))
    trained = command(
        "train", data / "small.csv", "--targets", tmp_path / "targets.csv", "--out", tmp_path
    )
    assert trained["distance"] < 0.4
    assert bl.load(tmp_path).coding.targets["NA"].times_ms.tolist() == [180]


def test_softmax_decodes_and_the_papers_rule_says_so(command, data):
    files = data / "train.csv", "--test", data / "test.csv"
    decoded = command(
        "train",
        *files,
        "--rule",
        "softmax",
        "--hidden",
        "20,12",
        "--validation",
        0.2,
        "--learn-delays",
    )
    assert decoded["test_accuracy"] > 0.8
    assert (decoded["chance"], "advice" in decoded) == (pytest.approx(1 / 3), False)
    assert decoded["baseline_accuracy"] > 0.9
    assert "--rule softmax" in command("train", *files, "--episodes", 10)["advice"]


@pytest.mark.parametrize("rule", ["bio", "resume --hidden 0", "inst", "filt", "reward"])
def test_every_rule_learns_from_the_command_line(command, data, rule):
    before, after = (
        command("train", data / "small.csv", "--rule", *rule.split(), "--episodes", n)
        for n in (0, 12_000)
    )
    assert after["distance"] < before["distance"]
    assert after["accuracy"] >= 0.5


def test_export_writes_a_project(command, data, tmp_path):
    assert (
        command("export", data / "small.csv", "--out", tmp_path, "--episodes", 7)["episodes"] == 7
    )
    assert {"makefile", "main.cpp", "job.bin", "untrained.npz"} <= set(os.listdir(tmp_path))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train nothing.csv", "nothing.csv: cannot be read"),
        ("train empty.csv", "is empty"),
        ("train seconds.csv", "may be seconds"),
        ("train small.csv --hidden -3", "--hidden"),
        ("train small.csv --hidden 9999999", "past the limit"),
        ("train small.csv --duration 1e12", "past the limit"),
        ("train small.csv --jitter nan", "--jitter: must be a plain number"),
        ("train small.csv --duration 10ms", "--duration: must be a plain number"),
        ("train small.csv --spikes 40", "at most 16 fit"),
        ("train small.csv --targets late.csv", "spike at 900 ms, outside the episode"),
        ("train small.csv --test empty.csv", "empty.csv: is empty"),
        ("train small.csv --out small.csv/run", "cannot be used as a folder"),
        ("train small.csv --out used", "already holds model.npz"),
        ("train small.csv --out used --resume", "already holds model.npz"),
        ("train small.csv --resume", "needs the --out folder"),
        ("train small.csv --rule inst --hidden 5", "--hidden 0"),
        ("train small.csv --rule softmax --engine standalone", "numba engine"),
        ("predict used small.csv", "is not a brianlearn model"),
        ("predict . small.csv", "model.npz: cannot be read"),
    ],
)
def test_a_mistake_gets_one_message(arguments, message, data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("small.csv").write_bytes((data / "small.csv").read_bytes())
    Path("empty.csv").touch()
    Path("seconds.csv").write_text("trial,label,unit,time_ms\n" + "0,a,0,0.25\n" * 9)
    Path("late.csv").write_text(
        "label,time_ms\n"
        + "".join(f"{x},{900 - 100 * k * 3}\n" for k, x in enumerate(LABELS)).replace("600", "400")
    )
    Path("used").mkdir()
    Path("used/model.npz").write_text("precious")
    try:
        code = main(arguments.split())
    except SystemExit as exit:
        code = exit.code
    out, err = capsys.readouterr()
    assert code != 0
    assert (out, err.count("error:"), "episodes/s" in err) == ("", 1, False)
    assert message in err.splitlines()[-1]
    assert Path("used/model.npz").read_text() == "precious"


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_run_resumes_to_exactly_the_same_model(command, data, tmp_path, stop, code):
    arguments = [
        "train",
        data / "small.csv",
        "--episodes",
        80_000,
        "--jitter",
        1,
        "--checkpoint-seconds",
        0,
    ]
    with process(*arguments, "--out", tmp_path / "broken", stderr=subprocess.PIPE) as running:
        while not (tmp_path / "broken" / "checkpoint.npz").exists() and running.poll() is None:
            time.sleep(0.01)
        running.send_signal(stop)
        said = running.communicate()[1]
    assert running.returncode == code
    assert "Traceback" not in said
    assert not (tmp_path / "broken" / "model.npz").exists()
    command(*arguments, "--out", tmp_path / "broken", "--resume")
    command(*arguments, "--out", tmp_path / "whole")
    assert bl.load(tmp_path / "broken") == bl.load(tmp_path / "whole")
    assert len({(tmp_path / run / "history.csv").read_text() for run in ("broken", "whole")}) == 1
