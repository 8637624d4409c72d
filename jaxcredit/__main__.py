"""`python -m jaxcredit` is the command line."""

import sys

from jaxcredit.cli.app import main

if __name__ == "__main__":
    sys.exit(main())
