"""Make Ctrl-C, and the SIGTERM of a cluster's scheduler, end a block in an orderly way wherever they land."""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

PATIENCE = {signal.SIGINT: 5.0, signal.SIGTERM: 20.0}  # seconds that compiled code may ignore each signal for

Handler = Callable[[int, FrameType | None], object] | int | None

_handled = threading.Event()  # set whenever Python gets to run a handler


class Terminated(SystemExit):
    """The process was sent SIGTERM. Unless this is caught, it exits with the status that the signal would give."""

    status = 128 + signal.SIGTERM

    def __init__(self) -> None:
        super().__init__(self.status)


@contextmanager
def interruptible(patient: bool = False) -> Iterator[Callable[[], bool]]:
    """End the block with KeyboardInterrupt after Ctrl-C, and with Terminated after SIGTERM.

    Compiled code that calls back into Python can swallow such an exception, or turn it into an error of its own:
    `torch.save` raises a RuntimeError. So the signal is remembered, and raised again when the block ends.

    The block is given a function that says whether a signal has come. A `patient` block uses that to choose where it
    raises KeyboardInterrupt, and only a second Ctrl-C stops it at once.
    """
    received: list[int] = []
    previous = _handlers_to_replace()

    def stop(number: int, frame: FrameType | None = None) -> None:
        handler = previous[number]
        if callable(handler):  # the program's own, such as one that requeues a job
            handler(number, frame)
        raise KeyboardInterrupt if number == signal.SIGINT else Terminated

    def receive(number: int, frame: FrameType | None) -> None:
        _handled.set()
        received.append(number)
        if not patient or received.count(signal.SIGINT) > 1:
            stop(number, frame)

    def stop_if_asked() -> None:
        if received:
            stop(received[0])

    for number in previous:
        signal.signal(number, receive)
    try:
        yield lambda: bool(received)
    except (Exception, KeyboardInterrupt):
        stop_if_asked()
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    stop_if_asked()


def _handlers_to_replace() -> dict[int, Handler]:
    """Signals reach the main thread alone, and one that the program ignores stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    handlers: dict[int, Handler] = {number: signal.getsignal(number) for number in PATIENCE}
    return {number: one for number, one in handlers.items() if one not in (signal.SIG_IGN, None)}


@contextmanager
def leaving_if_stuck() -> Iterator[None]:
    """End the process if compiled code keeps Python from handling a signal. No file is ever left half written."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def watch() -> None:
        while byte := reader.recv(1):
            number = signal.Signals(byte[0])
            if number in PATIENCE and not _handled.wait(PATIENCE[number]):
                os._exit(128 + number)

    _handled.clear()
    watcher = threading.Thread(target=watch, daemon=True)
    previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    watcher.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        _handled.set()
        writer.shutdown(socket.SHUT_WR)
        watcher.join()
        writer.close()
        reader.close()
