"""The command that runs `studies/rivals_published.py`."""

from studies.rivals_published import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
