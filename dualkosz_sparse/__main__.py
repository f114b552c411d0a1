"""`python -m dualkosz_sparse` is the `dualkosz` command."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
