"""The command that runs `studies/rivals_compared.py`."""

from studies.rivals_compared import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
