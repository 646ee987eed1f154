"""The command that runs `studies/cross_check.py`."""

from studies.cross_check import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
