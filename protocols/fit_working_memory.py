"""The command that runs `studies/fit_working_memory.py`."""

from studies.fit_working_memory import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
