"""`python -m femkde`."""

import sys

from femkde.cli import main

if __name__ == "__main__":
    sys.exit(main())
