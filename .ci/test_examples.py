"""Run the notebooks, and every example in the README, the manual and the last release's manual.

A page's `python` blocks and the `brianlearn` lines of its `sh` blocks run in order, in one folder
that holds `spikes.csv` and `test.csv`. A block that follows the comment `not run` is left out.
"""

import re
import shlex
from pathlib import Path

import matplotlib
import nbformat
import pytest
from brian2 import Hz, ms
from nbclient import NotebookClient

import brianlearn as bl
from brianlearn.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- not run.*?-->\n)?```(python|sh)\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RELEASED = ROOT / "tests" / "released" / "manual.md"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    client = NotebookClient(
        nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": tmp_path}}
    )
    # Standing in for an output widget, nbclient sometimes misses the kernel's reply and waits for
    # ever (jupyter/nbclient#312). Without the stand-in, a widget's outputs go to its cell.
    client.widget_registry = {}
    notebook = client.execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output["output_type"] == "error"]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize(
    "page",
    [*(p for p in PAGES if BLOCK.search(p.read_text("utf-8"))), RELEASED],
    ids=lambda page: page.stem,
)
def test_page(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    classes = bl.poisson_patterns(3, size=20, rate=25 * Hz, duration=200 * ms, seed=0)
    for seed, name in enumerate(["spikes.csv", "test.csv"]):
        patterns = bl.jittered(classes * 4, 2 * ms, duration=200 * ms, seed=seed)
        bl.write_spikes(
            bl.Recording(patterns, range(12), range(20), ["car", "face", "kiwi"] * 4), name
        )
    names = {"__name__": "__main__"}
    for skipped, language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            compiled = compile(code, str(page), "exec")
            if not skipped:
                exec(compiled, names)
        elif not skipped:
            for words in (shlex.split(line, comments=True) for line in code.splitlines()):
                if words[:1] == ["brianlearn"]:
                    assert main(words[1:]) == 0, words


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "figures" / "README.md"], ids=lambda page: page.stem
)
def test_links(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_manual_names_everything_that_is_public():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [*bl.__all__, *bl.plots.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []
