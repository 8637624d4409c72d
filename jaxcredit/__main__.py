"""The start of the `jaxcredit` program, which is also `python -m jaxcredit`."""

import gc
import sys

from jaxcredit.cli.signals import exit_quietly_on_signals


def run() -> int:
    """Run the command line, without collecting garbage while importing or at exit: that would cost seconds."""
    exit_quietly_on_signals()
    gc.disable()
    from jaxcredit.cli.app import main

    gc.freeze()
    gc.enable()
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(run())
