"""Carrying values and exceptions back from another process."""

import contextlib
import pickle
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle


class ConnectionLostError(Exception):
    """The process that was called has ended, or can no longer be reached."""


class RemoteTraceback(Exception):  # noqa: N818
    """The traceback of an exception that was raised in a worker."""


class RemoteError(Exception):
    """An exception in transit. Processes on the way need not be able to import its class."""

    #: What to add to its message, if it is about a file or a module that was not found.
    advice_if_missing: str | None = None

    @property
    def summary(self) -> str:
        """Its type and its message."""
        return str(self.args[1])

    @property
    def is_interrupt(self) -> bool:
        """Whether it asks the run to stop, as Ctrl-C does."""
        return bool(self.args[3])

    @classmethod
    def of(cls, error: BaseException) -> "RemoteError":
        """Wrap ``error``, unless it is wrapped."""
        if isinstance(error, RemoteError):
            return error
        forms = []
        # Pickle rebuilds an exception by calling its class, which fails for many a user's class.
        for form in (error, (type(error), error.args, vars(error))):
            with contextlib.suppress(Exception):
                forms.append(cloudpickle.dumps(form))
        summary = "".join(traceback.format_exception_only(error)).strip()
        text = "\n" + "".join(traceback.format_exception(error)).rstrip()
        return cls(forms, summary, text, isinstance(error, KeyboardInterrupt))

    def original(self) -> BaseException:
        """The exception itself, with the worker's traceback as its cause."""
        forms, summary, text, _ = self.args
        error = _rebuilt(forms) or RuntimeError(summary)
        if self.advice_if_missing:
            _advise(error, f" ({self.advice_if_missing})")
        error.__cause__ = RemoteTraceback(text)
        return error


def _advise(error: BaseException, advice: str) -> None:
    if isinstance(error, ModuleNotFoundError):
        error.msg += advice
    elif isinstance(error, FileNotFoundError) and error.strerror:
        error.strerror += advice
    elif isinstance(error, FileNotFoundError):
        error.args = (f"{error}{advice}",)


def _rebuilt(forms: list[bytes]) -> BaseException | None:
    error = None
    for pickled in forms:
        with contextlib.suppress(Exception):
            form = pickle.loads(pickled)
            if isinstance(form, BaseException):
                error = form
                continue
            kind, args, attributes = form
            error = error or kind.__new__(kind)
            error.args = args
            vars(error).update(attributes)
    return error


def pickled_outcome(function: Callable[..., Any], *args: Any) -> bytes:
    """The value of a call, or its exception, pickled."""
    try:
        return pickle.dumps(function(*args), pickle.HIGHEST_PROTOCOL)
    except BaseException as error:  # SystemExit too: an objective must not end its worker that way
        return pickle.dumps(RemoteError.of(error))


def unpickled(answer: bytes) -> Any:
    """The value in a pickled outcome. An exception in it is raised, still wrapped."""
    value = pickle.loads(answer)
    if isinstance(value, RemoteError):
        raise KeyboardInterrupt if value.is_interrupt else value
    return value


@contextlib.contextmanager
def original_errors() -> Iterator[None]:
    """Raise the user's own exception in place of its wrapper."""
    try:
        yield
    except RemoteError as wrapped:
        error = wrapped.original()
        raise error from error.__cause__
