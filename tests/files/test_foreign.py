"""Files that are no tables are refused as what they are, and tables never as those."""

import gzip
import json
import pickle

import pytest

import brianlearn as bl

TRIALS = [{"trial": k, "time_ms": [10.5, 20]} for k in range(3)]
TABLE = "trial,time_ms\n0,10.5\n1,20\n"


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (json.dumps({"trials": TRIALS}), "JSON"),
        (json.dumps(TRIALS * 2000, indent=2), "JSON"),
        ("\n".join(map(json.dumps, TRIALS)), "JSON"),
        (json.dumps([[10.5, 20], []]).encode("utf-16"), "JSON"),
        (gzip.compress(json.dumps(TRIALS).encode()), "JSON"),
        ('<?xml version="1.0"?>\n<spikes/>', "XML"),
        ("<spikes>\n  <time_ms>10</time_ms>\n</spikes>\n", "XML"),
        ("<!doctype HTML>\n<title>Sign in</title>", "a web page"),
        ("trials:\n- trial: 0\n  time_ms:\n  - 10.5\n", "YAML"),
        ("area: V1\nunit: 3\nday: 2\ntime_ms: [10.5, 20]\n", "YAML"),
        *((pickle.dumps(TRIALS, protocol), "a Python pickle") for protocol in (0, 1, 4)),
        (gzip.compress(b"X\n\0\0\0\x03"), "a file of R's objects"),
    ],
    ids=range(14),
)
def test_a_refusal_names_the_format(tmp_path, content, kind):
    (path := tmp_path / "data").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    (table := tmp_path / "a.csv").write_text(TABLE)
    for source, options in ((path, {}), (table, {"labels": path})):
        with pytest.raises(bl.InputError, match=f"data: is {kind}"):
            bl.read_spikes(source, **options)


@pytest.mark.parametrize(
    "title",
    ['{"rig": 2}', "[1] Monkey A", "[Spikes]", "<rig 2>", "Notes:\n- rig: 2", "[2024-01-02, am]"],
)
def test_a_title_does_not_make_a_table_foreign(tmp_path, title):
    (path := tmp_path / "a.txt").write_text(f"{title}\n{TABLE}")
    assert bl.read_spikes(path).summary()["spikes"] == 2


def test_labels_may_look_like_settings(tmp_path):
    (path := tmp_path / "a.csv").write_text(TABLE)
    (labels := tmp_path / "labels.txt").write_text("cue: left\ncue: right\n")
    assert bl.read_spikes(path, labels=labels).labels == ("cue: left", "cue: right")
