"""The command that runs `studies/decode_scales.py`."""

from studies.decode_scales import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
