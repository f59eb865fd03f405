"""Carrying the user's objective to the workers, and its exceptions back."""

import contextlib
import os
import pickle
import socket
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from islands._checks import SettingError
from islands.problems.objective import Objective


@dataclass(frozen=True)
class Parcel:
    """A pickled objective, with the surroundings that it was written for."""

    pickled: bytes
    machine: str
    folder: str
    import_path: tuple[str, ...]

    @classmethod
    def pack(cls, objective: Objective) -> "Parcel":
        """Pickle ``objective``, or say why it cannot go to Ray."""
        try:
            pickled = cloudpickle.dumps(objective)
        except Exception as error:
            raise SettingError(
                f"the objective or its args cannot be sent to Ray's workers ({error}); "
                "use executor='local'"
            ) from error
        path = tuple(os.path.abspath(entry) for entry in sys.path)
        return cls(pickled, socket.gethostname(), os.getcwd(), path)

    def unpack(self) -> Objective:
        """The objective. On the caller's machine it gets the caller's folder and imports."""
        if socket.gethostname() == self.machine:
            sys.path[:] = dict.fromkeys([*self.import_path, *sys.path])
            with contextlib.suppress(OSError):
                os.chdir(self.folder)
        objective: Objective = pickle.loads(self.pickled)
        return objective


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
