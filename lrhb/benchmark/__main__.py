"""`python -m lrhb.benchmark` is the `lrhb` command."""

import sys

from lrhb.benchmark._command import main

if __name__ == "__main__":
    sys.exit(main())
