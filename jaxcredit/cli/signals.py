"""Ends the program quietly on Ctrl-C or SIGTERM, whatever it is doing."""

import os
import signal
import socket
import threading

from jaxcredit.io.atomic import WRITING

_SHOW_CURSOR = b"\x1b[?25h\n"


def exit_quietly_on_signals() -> None:
    """Exit with 128 plus the signal's number, once any files that are being written are in place.

    An exception would not do: imports turn it into tracebacks, XLA aborts if Python shuts down during a
    compilation, and a wait for other hosts never sees it. So a thread of its own ends the process.
    """
    # A shell starts background jobs with Ctrl-C ignored, and that must hold.
    heeded = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def watch() -> None:
        while (number := reader.recv(1)[0]) not in heeded:
            pass
        with WRITING:
            if os.isatty(2):
                # A progress bar hides it.
                os.write(2, _SHOW_CURSOR)
            os._exit(128 + number)

    threading.Thread(target=watch, daemon=True).start()
    for number in heeded:
        signal.signal(number, lambda *_: None)
