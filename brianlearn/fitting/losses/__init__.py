"""One loss to a file. `loss.py` says what each has, and `brianlearn.losses` lists them."""
