"""The entry point of `python -m sgmpi`."""

import sys

from sgmpi.cli import main

sys.exit(main())
