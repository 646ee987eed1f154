"""The command that runs `studies/fit_branches.py`."""

from studies.fit_branches import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
