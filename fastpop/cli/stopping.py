"""Leave at once on Ctrl-C or SIGTERM.

Finished tiles are on disk already, so there is nothing to save, and nothing to gain by waiting for
a thread that may be deep in the compiler.
"""

import os
import signal
import sys
from typing import NoReturn

_advice = ""


def advise(advice: str) -> None:
    """Set what to tell a user who stops the command from now on."""
    global _advice
    _advice = advice


def stop_on_signals() -> None:
    """Install the handlers."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)


def _stop(number: int, frame: object) -> NoReturn:
    word = "interrupted" if number == signal.SIGINT else "terminated"
    _leave(f"{word}. {_advice}".strip(), 128 + number)


def _leave(message: str, status: int) -> NoReturn:
    """Remove half-written files, say why, and exit without unwinding."""
    if output := sys.modules.get("fastpop.storage.output"):
        for draft in list(getattr(output, "DRAFTS", ())):
            draft.unlink(missing_ok=True)
    restore = "\r\033[K\033[?25h" if os.isatty(2) else ""  # Clears the bar and shows the cursor.
    os.write(2, f"{restore}fastpop: {message}\n".encode())
    os._exit(status)
