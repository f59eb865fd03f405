"""Ctrl-C and SIGTERM: the first asks a run to stop, and a second does not wait."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from typing import Any

_SIGNALS: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM)
_in_charge: list["Interrupts"] = []


def _reset_in_child() -> None:
    """A process that the objective forks must die of SIGTERM, and not pass it on to the run."""
    while _in_charge:
        interrupts = _in_charge.pop()
        if interrupts.has_wake_up_socket:
            signal.set_wakeup_fd(-1)
        for number, handler in interrupts.replaced.items():
            signal.signal(number, handler)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)


class Interrupts:
    """While ``patient``, the first signal only sets ``requested``; others raise at once."""

    def __init__(self) -> None:
        self.patient = False
        self.requested = False
        self.replaced: dict[int, Any] = {}  # the earlier handlers of the signals that come here
        self.has_wake_up_socket = False
        self._wake: socket.socket | None = None

    def handle(self, number: int, frame: Any) -> None:
        """The handler of SIGINT and SIGTERM."""
        is_repeated, self.requested = self.requested, True
        if self._wake:
            self._wake.send(bytes([number]))
        if is_repeated or not self.patient:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def at_once(self, action: Callable[[], None]) -> Iterator[None]:
        """Have another thread do ``action`` at the first signal, whatever this one is doing.

        Python's handlers wait for native code to return. The wake-up socket does not, so it is
        used too, unless the program has one of its own.
        """
        if not self.replaced:
            yield
            return
        receiver, sender = socket.socketpair()
        sender.setblocking(False)

        def watch() -> None:
            while number := receiver.recv(1):
                if number[0] in self.replaced:
                    action()
                    return

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        theirs = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
        if theirs != -1:
            signal.set_wakeup_fd(theirs)
        self._wake = sender
        self.has_wake_up_socket = theirs == -1
        try:
            yield
        finally:
            self._wake = None
            self.has_wake_up_socket = False
            signal.set_wakeup_fd(theirs)
            sender.shutdown(socket.SHUT_WR)  # a child that the objective forked may hold a copy
            sender.close()
            watcher.join()
            receiver.close()


@contextlib.contextmanager
def interruptible() -> Iterator[Interrupts]:
    """Handle SIGINT and SIGTERM for a while, unless the program has handlers of its own."""
    interrupts = Interrupts()
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            handler = signal.getsignal(number)
            is_rays = (getattr(handler, "__module__", None) or "").startswith("ray.")
            if is_rays or handler in (signal.SIG_DFL, signal.default_int_handler):
                interrupts.replaced[number] = signal.signal(number, interrupts.handle)
    _in_charge.append(interrupts)
    try:
        yield interrupts
    finally:
        if interrupts in _in_charge:
            _in_charge.remove(interrupts)
        for number, handler in interrupts.replaced.items():
            signal.signal(number, handler)
