import os
import signal
import sys

import pytest

from islands.cli.main import main


@pytest.fixture
def islands_here(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, locally and untracked; gives (status, stdout, stderr)."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    terminate = signal.getsignal(signal.SIGTERM)

    def call(*words):
        monkeypatch.chdir(tmp_path)
        quiet = ["executor=local", "tracking=false", "progress=false"]
        quiet += ["hydra/job_logging=none", "hydra/hydra_logging=none"]
        monkeypatch.setattr(sys, "argv", ["islands", *quiet, *words])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    yield call
    signal.signal(signal.SIGTERM, terminate)
    os.environ.pop("HYDRA_FULL_ERROR", None)
