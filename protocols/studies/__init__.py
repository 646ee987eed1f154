"""The studies beyond the paper's figures. Each is started by its script in the folder above."""
