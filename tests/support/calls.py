"""An objective that notes its calls in a file, from any process."""

import os
import time
from pathlib import Path


def logged(path, seconds):
    """It sleeps for ``seconds``, or for what that function gives at the point."""

    def note(word, x):
        with open(path, "a") as log:
            log.write(f"{word} {os.getpid()} {time.monotonic()} {x.tobytes().hex()}\n")

    def simulator(x):
        note("started", x)
        time.sleep(seconds(x) if callable(seconds) else seconds)
        note("finished", x)
        return float(x @ x)

    return simulator


class Calls:
    """What such a file holds now."""

    def __init__(self, path):
        text = Path(path).read_text() if Path(path).exists() else ""
        lines = [line.split() for line in text.split("\n")[:-1]]
        self.started = [x for word, _, _, x in lines if word == "started"]
        self.finished = [x for word, _, _, x in lines if word == "finished"]
        self.pids = [int(pid) for word, pid, _, _ in lines if word == "started"]
