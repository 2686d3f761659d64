"""``python -m effcond``."""

import sys

from effcond.cli import main

if __name__ == "__main__":
    sys.exit(main())
