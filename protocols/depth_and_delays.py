"""The command that runs `studies/depth_and_delays.py`."""

from studies.depth_and_delays import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
