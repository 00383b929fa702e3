"""Stopping within a second on Ctrl-C or a request to terminate, whatever the main thread is doing."""

import os
import signal
import threading
import time
from typing import NoReturn

from cmkit.formats.io.sink import remove_partial_files

_GRACE_SECONDS = 0.4


class Stopped(BaseException):
    """Unwinds the main thread. Its argument is the signal's number."""


_is_leaving = False


def stop_unwinding() -> None:
    """From now on a signal interrupts nothing, and ends the process only if it does not end by itself."""
    global _is_leaving
    _is_leaving = True


def _unwind(number: int, frame: object) -> None:
    if not _is_leaving:
        stop_unwinding()
        raise Stopped(number)


def _exit_if_stuck(alarm: int) -> NoReturn:
    """Python runs a handler only between its own steps, so not during a kernel or a compilation."""
    number = os.read(alarm, 1)[0]
    time.sleep(_GRACE_SECONDS)
    remove_partial_files()
    if os.isatty(2):
        os.write(2, b"\r\x1b[K")  # clears a progress bar
    os._exit(128 + number)


def stop_on_signals() -> None:
    """Signals that are being ignored, as under nohup, stay ignored."""
    if os.name == "posix":
        alarm, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake)
        threading.Thread(target=_exit_if_stuck, args=[alarm], daemon=True).start()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _unwind)
