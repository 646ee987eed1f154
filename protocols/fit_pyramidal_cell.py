"""The command that runs `studies/fit_pyramidal_cell.py`."""

from studies.fit_pyramidal_cell import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
