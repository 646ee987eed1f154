"""The ways to look for the best values. `choice.py` says which suits a problem."""
