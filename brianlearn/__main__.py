"""`python -m brianlearn` is the `brianlearn` command."""

import sys

from brianlearn.cli import main

sys.exit(main())
