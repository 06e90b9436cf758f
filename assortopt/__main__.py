"""`python -m assortopt`."""

import sys

from assortopt.cli import main

if __name__ == "__main__":
    sys.exit(main())
