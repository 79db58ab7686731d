"""Replace the handlers of Ctrl-C and other stop signals for the length of a block."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager


def stop_signals() -> list[signal.Signals]:
    """Return the signals that ask the process to stop. Under nohup, SIGHUP is not among them."""
    if sys.platform == "win32" or signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGINT, signal.SIGTERM]
    return [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


@contextmanager
def handling_signals(numbers: Iterable[int], on_signal: Callable[[int], None]) -> Iterator[None]:
    """Call `on_signal` with each signal's number, in place of its usual handler."""
    with ExitStack() as stack:
        for number in numbers:
            stack.callback(signal.signal, number, signal.getsignal(number))
            signal.signal(number, lambda received, _: on_signal(received))
        yield


@contextmanager
def postponing_interrupts() -> Iterator[None]:
    """Run the Python handlers of stop signals after the block instead of inside it."""
    # Python runs signal handlers only on the main thread.
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [each for each in stop_signals() if is_main and callable(signal.getsignal(each))]
    received: list[int] = []
    try:
        with handling_signals(numbers, received.append):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
