"""The start of the `fastpop` command, and of `python -m fastpop`."""

import os

from fastpop.cli.stopping import stop_on_signals


def start() -> None:
    """Run a command. Signals are answered first, since importing the commands takes a while."""
    stop_on_signals()
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):  # Their threads would fight with ours.
        os.environ.setdefault(name, "1")
    from fastpop.cli.main import main

    main()


if __name__ == "__main__":
    start()
