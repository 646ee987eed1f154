"""The command that runs `studies/fit_recordings.py`."""

from studies.fit_recordings import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
