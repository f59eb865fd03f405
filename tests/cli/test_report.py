"""``islands status``, ``report.html``, and the files of a trade-off."""

import csv
import json
import re
import subprocess

import pytest

from tests.support import browser
from tests.support.processes import COMMAND, command, wait_until

ODD = "</script><img src=x onerror=alert(1)>"
MODEL = """
import time

def design(p, pause):
    time.sleep(pause)
    if p["a"] > 0.8:
        raise ValueError("<b>diverged</b>")
    return {"cost": (p["a"] - 0.3) ** 2 + p["b"], "gain": p["b"] + len(p["kind"]) / 100}
"""
RUN = {
    "problem": {
        "objective": "model.py:design",
        "args": [0],
        "bounds": {"a": [0, 1], "b": [0, 1], "kind": {"choice": ["plain", ODD]}},
    },
    "objectives": "cost",
    "require": {"gain": [0.5, None]},
    "on_error": "skip",
    "record": True,
    "max_evals": 80,
    "seed": 0,
}
LOCAL = "--config run.yaml executor=local tracking=false".split()


def write(folder, **changes):
    (folder / "model.py").write_text(MODEL)
    (folder / "run.yaml").write_text(json.dumps(RUN | changes))


def output_folder(folder):
    (path,) = folder.glob("outputs/*/*")
    return path


@pytest.mark.slow
@pytest.mark.skipif(not browser.DRIVER, reason=".ci/run installs chromium and chromium-driver")
@pytest.mark.parametrize("limit", [0.5, 9], ids=["good", "infeasible"])
def test_the_report_opens_with_the_answer_and_keeps_text_as_text(islands_here, tmp_path, limit):
    write(tmp_path, require={"gain": [limit, None]})
    islands_here("--config", "run.yaml")
    with browser.chromium() as page:
        page.get((output_folder(tmp_path) / "report.html").as_uri())
        wait_until(lambda: browser.charts(page))
        text = page.find_element("tag name", "body").text
        assert page.find_elements("css selector", "img, b") == []
        page.execute_script(
            "Plotly.Fx.hover(document.querySelector('.js-plotly-plot'), "
            "[{curveNumber: 0, pointNumber: 0}])"
        )
        hovered = wait_until(lambda: page.find_elements("css selector", ".hovertext"))[0]
        assert re.search(r"a: .*kind: .*gain: ", hovered.get_attribute("textContent"))
    parts = ["The answer", ODD, "How far to trust it", "Convergence", "Margins", "<b>diverged</b>"]
    assert re.search(".*".join(map(re.escape, parts)), text, re.S)
    assert ("missed" in text) == (limit == 9)


def test_a_trade_off_has_its_table_and_plot(islands_here, tmp_path):
    write(tmp_path, objectives={"cost": "min", "gain": "max"})
    status, out, err = islands_here("--config", "run.yaml")
    assert status == 0, err
    folder = output_folder(tmp_path)
    rows = list(csv.DictReader((folder / "front.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) > 5
    assert all(float(row["gain"]) >= 0.5 for row in rows)
    assert "ypervolume" in out
    assert (folder / "front.png").stat().st_size > 5000
    assert "balanced" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_status_and_report_follow_a_run_until_it_is_killed(tmp_path):
    write(tmp_path, problem=RUN["problem"] | {"args": [0.05]}, max_evals=5000, checkpoint="kept")

    def status():
        return command("status", "kept", cwd=tmp_path).stdout

    with subprocess.Popen([COMMAND, *LOCAL, "method=pso"], cwd=tmp_path) as run:
        try:
            shown = wait_until(
                lambda: "Time left    about" in (out := status()) and "a=" in out and out
            )
            assert command("report", "kept", cwd=tmp_path).returncode == 0
        finally:
            run.kill()
    assert re.search(r"State +running.*Evaluations +\d+ of 5,000.*Failures +\d+", shown, re.S)
    assert "dead" in status()
    assert "had not ended" in (tmp_path / "kept" / "report.html").read_text()


@pytest.mark.parametrize("name", ["status", "report"])
def test_a_folder_with_no_run_is_refused(name, tmp_path):
    done = command(name, ".", cwd=tmp_path)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)


def test_an_own_objective_gets_auto_unless_a_key_presumes_pso(islands_here, tmp_path):
    write(tmp_path, max_evals=20)
    for words in ([], ["method.inertia=0.6"]):
        assert islands_here("--config", "run.yaml", *words)[0] == 0
    saved = [
        json.loads(path.read_text()) for path in sorted(tmp_path.glob("outputs/*/*/result.json"))
    ]
    assert [each["settings"]["method"] for each in saved] == ["auto", "pso"]
