"""The command that runs `studies/decode_recording.py`."""

from studies.decode_recording import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
