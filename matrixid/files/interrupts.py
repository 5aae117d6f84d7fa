"""Holding back Ctrl-C and SIGTERM until the work can stop without loss."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(KeyboardInterrupt):
    """All ranks have stopped on a signal, after the same step."""


class Request:
    """A signal handler that notes the wish to stop. A second Ctrl-C stops at once."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self.number: int | None = None
        self._first, self._announce = 0.0, announce

    def __call__(self, number: int, frame: object) -> None:
        if self.number is None:
            self.number, self._first = number, time.monotonic()
            self._announce()
        # Launchers forward signals, so one key press can arrive twice in quick succession.
        elif number == signal.SIGINT and time.monotonic() - self._first > 1:
            raise KeyboardInterrupt


@contextmanager
def deferred(announce: Callable[[], None] = lambda: None) -> Iterator[Request]:
    """Note signals in the block. One that it has not acted on takes effect after it."""
    current = signal.getsignal(signal.SIGTERM)
    request = current if isinstance(current, Request) else Request(announce)
    if request is current or threading.current_thread() is not threading.main_thread():
        yield request
        return
    before = [signal.signal(number, request) for number in SIGNALS]
    try:
        yield request
    except Exception as error:
        if request.number is None:
            raise
        # The signal also reaches child processes, such as the compiler of the forms.
        raise Interrupted(f"Interrupted, with an error: {error}") from error
    finally:
        for number, handler in zip(SIGNALS, before, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    if request.number is not None:
        signal.raise_signal(request.number)
