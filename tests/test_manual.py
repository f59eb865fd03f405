"""What the README and the docs tell a reader to type. tests/cli/test_sweep.py has the sweep."""

import inspect
import json
import re
import sys

import pytest

import islands
from tests.support import manual
from tests.support.processes import ROOT, command, python, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def results(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("outputs/*/*/result.json"))]


def test_the_readme_finds_the_minimum_and_prints_what_it_shows(tmp_path):
    manual.save_files("README.md", tmp_path)
    program = manual.blocks("README.md", "python")[1]
    assert python(program, tmp_path) == manual.blocks("README.md", "text")[0]
    own, *others = manual.commands("README.md")
    done = command(*own, "executor=local", "tracking=false", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert results(tmp_path)[0]["x"] == pytest.approx([1, -2], abs=1e-6)
    assert others == manual.commands("docs/tutorial-sweep.md")


@pytest.mark.slow
def test_the_simulator_of_the_tutorial_moves_from_processes_to_ray(tmp_path):
    manual.save_files("docs/tutorial-simulator.md", tmp_path)
    first, status, second = manual.commands("docs/tutorial-simulator.md")
    command(*first, "tracking=false", cwd=tmp_path)  # it fails if nothing is feasible yet
    assert "30 of 30" in command(*status, cwd=tmp_path).stdout
    done = command(*second, "tracking=false", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    laptop, cluster = results(tmp_path)
    assert (laptop["nfev"], cluster["nfev"], cluster["settings"]["executor"]) == (30, 600, "ray")
    assert cluster["replayed"] <= 2  # the check that the objective is the same
    assert cluster["outputs"]["gain"] >= 26
    assert cluster["fun"] < 12


def test_the_reference_has_every_public_name_and_keyword(tmp_path):
    (recipe,) = re.findall(r"-m pdoc .*", (ROOT / "Makefile").read_text())
    done = run([sys.executable, *recipe.replace("$(OUT)", str(tmp_path)).split()], ROOT)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "islands.html").read_text()
    assert [n for n in islands.__all__ if f'id="{n}"' not in page and n != "problems"] == []
    assert [
        k for k in inspect.signature(islands.minimize).parameters if f"<strong>{k}:" not in page
    ] == []
    assert 'id="cec2014"' in (tmp_path / "islands" / "problems.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target
