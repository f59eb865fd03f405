"""``islands status FOLDER``. It reads one small file, and imports nothing slow."""

import argparse
import datetime
import json
import socket
import time
from pathlib import Path
from typing import Any

import psutil

from islands._checks import SettingError
from islands.cli.exit_status import SUCCESS

_FILES = "status.json", "result.json"
_SILENT_SECONDS = 60  # a run writes every second, but a shared disk may be slow to show that
_DEEPEST, _MOST_RUNS = 4, 50  # where a folder of many runs is given


def main(words: list[str]) -> int:
    """Print how each run in the folder is doing."""
    parser = argparse.ArgumentParser("islands status", description="Say how a run is doing.")
    parser.add_argument("folder", help="a run's output or checkpoint folder, or a sweep's")
    folder = Path(parser.parse_args(words).folder).expanduser()
    paths = _files_in(folder)
    if not paths:
        why = "has no run that has written a status.json" if folder.is_dir() else "is not a folder"
        raise SettingError(f"{folder} {why}")
    for path in paths[-_MOST_RUNS:]:
        try:
            rows = _rows(json.loads(path.read_text()))
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise SettingError(f"cannot read {path}: {error}") from None
        rows = {"Run": str(path.parent)} | rows
        print(
            "\n".join(f"{label:<13}{_printable(text)}" for label, text in rows.items()),
            end="\n" * (1 + (len(paths) > 1)),
        )
    return SUCCESS


def _files_in(folder: Path) -> list[Path]:
    """One for each run, from the first level down that has any."""
    for depth in range(_DEEPEST + 1):
        found = {
            path.parent: path for name in _FILES[::-1] for path in folder.glob("*/" * depth + name)
        }
        if found:
            return sorted(found.values(), key=lambda path: path.stat().st_mtime)
    return []


def _rows(status: dict[str, Any]) -> dict[str, str]:
    state = _state(status)
    rows, is_alive = {"State": state}, state.startswith("running")
    if "nfev" in status:
        budget = f" of {status['max_evals']:,}" if status.get("max_evals") else ""
        done = f" ({status['done']:.0%} done)" if "done" in status else ""
        rows["Evaluations"] = f"{status['nfev']:,}{budget}{done}"
        rows["Failures"] = f"{status.get('nfailed', 0):,}"
    if status.get("hypervolume") is not None:
        rows["Hypervolume"] = _shown(status["hypervolume"])
    if "x" in status:
        rows["Best value"] = "none yet" if status["fun"] is None else _shown(status["fun"])
        rows["At"] = _shown(status["x"])
    if is_alive and "workers" in status:
        rows["Workers"] = f"{status['workers']}, {status['utilization']:.0%} busy"
    if is_alive:
        ends = status.get("ends")
        rows["Time left"] = f"about {_duration(ends - time.time())}" if ends else "not known yet"
    return rows


def _state(status: dict[str, Any]) -> str:
    if status.get("state", "finished") != "running":
        return f"{status.get('state', 'finished')}. {status.get('message', '')}"
    silence = time.time() - status["updated"]
    is_here = status["host"] == socket.gethostname()
    if not (_is_alive(status["pid"], status["began"]) if is_here else silence < _SILENT_SECONDS):
        return f"dead: it ended without a word, {_duration(silence)} ago"
    doubt = f", but silent for {_duration(silence)}" if silence >= _SILENT_SECONDS else ""
    stage = status.get("stage", "starting").lower()
    return f"running ({stage}), as process {status['pid']} on {status['host']}{doubt}"


def _is_alive(pid: int, began: float) -> bool:
    """A later process may have been given the same number."""
    try:
        process = psutil.Process(pid)
        return bool(process.status() != psutil.STATUS_ZOMBIE and process.create_time() < began + 2)
    except psutil.AccessDenied:
        return True
    except psutil.Error:
        return False


def _duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(max(seconds, 0))))


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}={_shown(each)}" for name, each in value.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value[:50]))}{', ...' * (len(value) > 50)}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _printable(text: str) -> str:
    """A user's text must not steer a colleague's terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
