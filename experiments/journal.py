"""Keeping each finished run of a study on disk, so that the study resumes."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import islands
from experiments.lab import Lab
from islands.reporting.files import writable_folder, write_atomically


def journalled(
    lab: Lab,
    folder: str,
    identity: Any,
    function: Callable[[Any], Any],
    jobs: Mapping[tuple[Any, ...], Any],
) -> dict[tuple[Any, ...], Any]:
    """``function`` of each job, by its key. Another ``identity`` gets a folder of its own."""
    digest = hashlib.sha256(
        json.dumps([islands.__version__, lab.seed, identity], sort_keys=True).encode()
    )
    journal = writable_folder("journal", Path(folder, digest.hexdigest()[:12]))
    files = {
        key: journal / (re.sub(r"\W+", "-", " ".join(map(str, key))) + ".json") for key in jobs
    }
    due = [key for key, path in files.items() if not path.exists()]
    print(f"{len(files) - len(due)} of {len(files)} runs are in {journal} already.", flush=True)
    for place, found in lab.each(function, [jobs[key] for key in due]) if due else ():
        write_atomically(files[due[place]], json.dumps(found).encode())
    return {key: json.loads(path.read_text()) for key, path in files.items()}
