"""``python -m subnyq``."""

import sys

from subnyq.testbench.cli import main

if __name__ == "__main__":
    sys.exit(main())
