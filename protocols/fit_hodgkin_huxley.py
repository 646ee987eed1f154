"""The command that runs `studies/fit_hodgkin_huxley.py`."""

from studies.fit_hodgkin_huxley import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
