"""The command that runs `studies/decode_benchmarks.py`."""

from studies.decode_benchmarks import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
