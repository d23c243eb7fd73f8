"""Keeps Ctrl-C from passing for a failed evaluation."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interruptible() -> Iterator[None]:
    """CasADi turns what a signal handler raises into an error of its own, or into none at all."""
    handler, raised = signal.getsignal(signal.SIGINT), list[BaseException]()

    def noting(*event: Any) -> None:
        assert callable(handler)
        try:
            handler(*event)
        except BaseException as error:
            raised.append(error)
            raise

    if listens := callable(handler) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        if listens:
            signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None
