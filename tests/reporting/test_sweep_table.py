from pathlib import Path

from islands import minimize
from islands.reporting.sweep import Outcome, SweepReport
from tests.support.results import BOX


def test_a_job_whose_points_all_failed_shows_as_failed_with_their_error():
    result = minimize(lambda x: 1 // 0, BOX, max_evals=20, on_error="skip")
    row = SweepReport._averages([Outcome({}, Path(), result=result)])
    assert row["failed"] == 1
    assert "ZeroDivisionError" in row["error"]
