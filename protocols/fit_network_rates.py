"""The command that runs `studies/fit_network_rates.py`."""

from studies.fit_network_rates import PROTOCOL

if __name__ == "__main__":
    PROTOCOL.main()
