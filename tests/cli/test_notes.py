"""Commands show warnings as notes."""

import subprocess
import sys


def test_a_warning_is_a_note_though_brian2_loads_during_the_command(tmp_path):
    (tmp_path / "a.csv").write_text("trial,time_ms\n0,10\n0,900\n")
    words = [sys.executable, "-m", "brianlearn", "inspect", "a.csv", "--duration", "500"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert [line[:6] for line in done.stderr.splitlines()] == ["note: "]
