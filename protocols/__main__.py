"""Run every figure's protocol, and write the table of claims."""

import sys
import time
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))  # the protocols are scripts, and import their neighbours as such

from laboratory import harness, report  # noqa: E402


def main() -> None:
    """Go through the figures in order."""
    given = harness.options(__doc__).parse_args()
    protocols = [
        import_module(path.stem).PROTOCOL for path in sorted(HERE.glob("fig[0-9][0-9]_*.py"))
    ]
    # What each figure cost when the committed results were made says how far along this run is.
    costs = [report.cost(protocol, given) for protocol in protocols]
    started = time.monotonic()
    for index, protocol in enumerate(protocols):
        if not given.redraw:
            done, spent = sum(costs[:index]), time.monotonic() - started
            pace = spent / done if done > 0.02 * sum(costs) else report.expected_pace(given)
            left = pace * sum(costs[index:]) / 60
            print(
                f"{protocol.name} ({index + 1} of {len(protocols)}): "
                f"about {left:.0f} min left in all",
                flush=True,
            )
        protocol.make(given)
    page = harness.folder(given) / "README.md"
    if given.quick:
        print("A quick run says nothing of the claims, so their table is not written.")
    else:
        page.write_text(report.page(protocols, harness.source(given)), encoding="utf-8")
        print(f"Wrote {page}")


if __name__ == "__main__":
    with harness.plain_errors():
        main()
