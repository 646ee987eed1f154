import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.image
import pytest
from brian2 import ms

import brianlearn as bl

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "protocols"))
agreement, harness, report = map(import_module, ["agreement", "harness", "report"])
FIGURES = [import_module(path.stem).PROTOCOL for path in sorted(ROOT.glob("protocols/fig??_*.py"))]


def make(protocol, *arguments, files=()):
    given = harness.options(None).parse_args([*map(str, arguments)])
    given.files = files
    protocol.make(given)


def test_there_is_a_protocol_for_each_figure_on_its_engine():
    assert [int(protocol.name[3:5]) for protocol in FIGURES] == list(range(1, 15))
    assert [n for n, protocol in enumerate(FIGURES, 1) if protocol.engine == "brian2"] == [
        1,
        2,
        3,
        4,
        6,
        11,
    ]


def test_all_figures_run_quickly_and_leave_the_committed_ones_alone(tmp_path):
    before = {path: path.stat().st_mtime_ns for path in (ROOT / "figures").rglob("*")}
    command = [sys.executable, "-m", "protocols", "--quick", "--engine", "numba", "--out", tmp_path]
    said = subprocess.check_output(command, cwd=ROOT, text=True)
    assert said.count("min left") == 14
    for protocol in FIGURES:
        assert matplotlib.image.imread(tmp_path / f"{protocol.name}.png").std() > 0.03
    assert before == {path: path.stat().st_mtime_ns for path in (ROOT / "figures").rglob("*")}
    with pytest.raises(bl.InputError, match="would spoil"):
        make(FIGURES[4], "--quick", "--out", ROOT / "figures")


def test_a_script_runs_by_itself_from_anywhere(tmp_path):
    script = ROOT / "protocols" / "fig13_bio_circuit.py"
    subprocess.run([sys.executable, script, "--quick", "--out", "here"], cwd=tmp_path, check=True)
    assert (tmp_path / "here" / "fig13_bio_circuit.png").exists()


def test_a_figure_is_the_same_on_its_brian2_engine_and_the_kernel(tmp_path, numpy_target):
    for engine in ("brian2", "numba"):
        make(FIGURES[10], "--quick", "--engine", engine, "--out", tmp_path / engine)
    ours, theirs = (FIGURES[10].tables(tmp_path / engine) for engine in ("brian2", "numba"))
    assert ours["spikes"].equals(theirs["spikes"])
    assert ours["weights"].equals(theirs["weights"])


@pytest.mark.parametrize(
    "name",
    [
        "decode_benchmarks",
        "decode_recording",
        "decode_scales",
        "depth_and_delays",
        "rivals_compared",
        "rivals_published",
    ],
)
def test_the_other_protocols_run(name, tmp_path):
    patterns = bl.poisson_patterns(6, size=9, duration=400 * ms, seed=0)
    bl.write_spikes(bl.Recording(patterns, range(6), range(9), "ababab"), tmp_path / "spikes.csv")
    make(
        import_module(name).PROTOCOL,
        "--quick",
        "--runs",
        1,
        "--out",
        tmp_path,
        files=[tmp_path / "spikes.csv"] * 2,
    )
    assert matplotlib.image.imread(tmp_path / f"{name}.png").std() > 0.03


def test_the_committed_page_is_what_the_committed_tables_give():
    page = report.page(FIGURES, ROOT / "figures")
    assert page == (ROOT / "figures" / "README.md").read_text(encoding="utf-8")
    assert all((ROOT / "figures" / name).exists() for name in re.findall(r"\((\w+\.png)\)", page))


def test_agreement_is_the_papers_spread_plus_two_standard_errors():
    ours = agreement.Estimate.of([9, 11, float("nan")])
    assert (ours.mean, ours.error) == (10, pytest.approx(1))
    assert [agreement.number("x", paper, 0.5, ours).agrees for paper in (12.4, 12.6, 7.4)] == [
        True,
        False,
        False,
    ]
    assert [agreement.number("x (%)", paper, None, ours).agrees for paper in (16.9, 17.1)] == [
        True,
        False,
    ]
    assert not agreement.above("x", 10, ours).agrees
    assert not agreement.number("x", 1, None, agreement.Estimate.of([float("nan")])).agrees


def test_yin_yang_has_its_dots_and_swirls_in_place():
    values, labels = import_module("generated_tasks").yin_yang(9000, 0)
    for point, label in (
        ((0.25, 0.5), 2),
        ((0.75, 0.5), 2),
        ((0.5, 0.9), 1),
        ((0.25, 0.32), 1),
        ((0.5, 0.1), 0),
        ((0.75, 0.68), 0),
    ):
        assert labels[((values[:, :2] - point) ** 2).sum(axis=1).argmin()] == label
