"""Where a run is logged: what the user named, else what they have set up in MLflow itself."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from islands._checks import SettingError, settle, shown
from islands.reporting import store


class _Unnamed(str):
    """The default experiment, as opposed to the same name given by the user."""


class Destination(NamedTuple):
    """A store, an experiment's name or else its id, and the run to nest under."""

    uri: str
    experiment: str | None
    experiment_id: str | None
    parent: str | None


class TrackingError(SettingError):
    """The MLflow store cannot be used."""


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """Where and how a run is logged.

    Attributes:
        uri: An MLflow tracking URI, or the path of a ``.db`` file. By default it is
            ``MLFLOW_TRACKING_URI``, else ``mlflow.db`` in the working folder.
        experiment: The experiment's name. If none is given, a run nests under the caller's active
            MLflow run. Without one it goes to the experiment of ``mlflow.set_experiment``, else
            to that of ``MLFLOW_EXPERIMENT_NAME`` or ``MLFLOW_EXPERIMENT_ID``, else to "islands".
        run_name: By default, the problem and the sizes.
        parent: The id of a run to nest this one under.
        tags: Further tags.
    """

    uri: str | None = None
    experiment: str = _Unnamed("islands")
    run_name: str | None = None
    parent: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("uri", "experiment", "run_name", "parent"):
            value = getattr(self, name)
            if not (isinstance(value, str) and value) and (
                value is not None or name == "experiment"
            ):
                raise SettingError(f"tracking's {name} must be some text, got {shown(value)}")
        settle(self, tags={str(name): str(value) for name, value in self.tags.items()})

    @classmethod
    def parse(cls, tracking: Any) -> "Tracking | None":
        """Read the ``tracking`` argument of ``minimize``."""
        if tracking is None or isinstance(tracking, cls):
            return tracking
        if isinstance(tracking, bool):
            return cls() if tracking else None
        if isinstance(tracking, str):
            return cls(uri=tracking)
        raise SettingError(f"tracking must be a bool, a URI or a Tracking, got {shown(tracking)}")

    def destination(self) -> Destination:
        """Where a run goes that starts now, in this thread."""
        mlflow: Any = sys.modules.get("mlflow")  # if nobody has imported it, nothing is set
        active = mlflow and mlflow.active_run()
        chosen = getattr(sys.modules.get("mlflow.tracking.fluent"), "_active_experiment_id", None)
        is_set = mlflow and (active or chosen)
        callers = store.resolve_uri(mlflow.get_tracking_uri()) if is_set else None
        uri = store.resolve_uri(self.uri or callers)
        if not isinstance(self.experiment, _Unnamed):
            return Destination(uri, self.experiment, None, self.parent)
        # An id means something only in the store that it came from.
        if active and uri == callers:
            return Destination(
                uri, None, active.info.experiment_id, self.parent or active.info.run_id
            )
        if chosen and uri == callers:
            return Destination(uri, None, chosen, self.parent)
        if name := os.environ.get("MLFLOW_EXPERIMENT_NAME"):
            return Destination(uri, name, None, self.parent)
        number = os.environ.get("MLFLOW_EXPERIMENT_ID")
        if number and not chosen and (self.uri is None or uri == store.resolve_uri(None)):
            return Destination(uri, None, number, self.parent)
        return Destination(uri, str(self.experiment), None, self.parent)
