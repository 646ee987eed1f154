"""The command that runs `studies/fit_example_traces.py`."""

from studies.fit_example_traces import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
