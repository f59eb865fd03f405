"""Carrying values and exceptions back from another process."""

import contextlib
import pickle
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle


class RemoteTraceback(Exception):  # noqa: N818
    """The traceback of an exception that was raised in a worker."""


class CarriedError(Exception):
    """An exception in transit. Processes on the way need not be able to import its class."""

    @classmethod
    def of(cls, error: BaseException) -> "CarriedError":
        """Wrap ``error``, unless it is wrapped."""
        if isinstance(error, CarriedError):
            return error
        forms = []
        # Pickle rebuilds an exception by calling its class, which fails for many a user's class.
        for form in (error, (type(error), error.args, vars(error))):
            with contextlib.suppress(Exception):
                forms.append(cloudpickle.dumps(form))
        summary = "".join(traceback.format_exception_only(error)).strip()
        return cls(forms, summary, "\n" + "".join(traceback.format_exception(error)).rstrip())

    def original(self) -> BaseException:
        """The exception itself, with the worker's traceback as its cause."""
        forms, summary, text = self.args
        error = _rebuilt(forms) or RuntimeError(summary)
        error.__cause__ = RemoteTraceback(text)
        return error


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


def answered(function: Callable[..., Any], *args: Any) -> bytes:
    """The value of a call, or its exception, pickled."""
    try:
        return pickle.dumps(function(*args), pickle.HIGHEST_PROTOCOL)
    except BaseException as error:  # SystemExit too: an objective must not end its actor that way
        return pickle.dumps(CarriedError.of(error))


def opened(answer: bytes) -> Any:
    """The value in an actor's answer. An exception in it is raised, still wrapped."""
    value = pickle.loads(answer)
    if isinstance(value, CarriedError):
        raise value
    return value
