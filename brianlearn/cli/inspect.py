"""`brianlearn inspect`."""

from argparse import Namespace
from typing import Any

from brianlearn.cli import inputs, report


def run(options: Namespace) -> None:
    """Count a recording's trials, units, spikes and labels."""
    window = inputs.given_window(options)
    recording = inputs.read(options, options.file, window)
    summary: dict[str, Any] = (recording.window(*window) if window else recording).summary()
    lines = [
        f"{summary['trials']:,} trials, {summary['units']:,} units, {summary['spikes']:,} spikes"
    ]
    if summary["spikes"]:
        lines.append(
            f"Spikes from {summary['first_spike_ms']:.10g} to {summary['last_spike_ms']:.10g} ms"
        )
    lines.append("Trials of each label:" if summary["labels"] else "No labels")
    lines += [f"{count:8,}  {report.shown(label)}" for label, count in summary["labels"].items()]
    report.result(summary, lines, options.json)
