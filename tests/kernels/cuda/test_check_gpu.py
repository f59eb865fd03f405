"""``islands check-gpu``."""

import re

import pytest

from islands.cli import check_gpu
from islands.kernels.cuda import sources
from tests.support.processes import python


@pytest.mark.slow
def test_it_passes_without_the_runtime_and_times_no_stand_in(driver, tmp_path):
    program = """
        import runpy, sys
        absent = "ray mlflow hydra omegaconf moocore plotly matplotlib"
        sys.modules.update(dict.fromkeys(absent.split()))
        sys.argv = ["islands", "check-gpu"]
        runpy.run_module("islands", run_name="__main__")
    """
    report = python(program, tmp_path)
    assert "RTX 3090" in report
    assert f"All {len(list(check_gpu.cases()))} agree" in report
    assert not re.search(r"Speed-up|\d times", report)


@pytest.mark.slow
def test_a_planted_fault_fails_it(driver, monkeypatch, capsys):
    season, first = sources.season, next(check_gpu.cases())

    def faulty(*args):
        source = season(*args)
        assert "0xD2511F53" in source
        return source.replace("0xD2511F53", "0xD2511F55")  # a multiplier of the random numbers

    monkeypatch.setattr(sources, "season", faulty)
    monkeypatch.setattr(check_gpu, "cases", lambda: [first])
    assert check_gpu.main([]) == 1
    assert re.search(
        r"RTX 3090.*float64, v1.*MISMATCH.*FAILED: 1 of 1", capsys.readouterr().out, re.S
    )


def test_both_archipelagos_are_timed(cupy, monkeypatch, capsys):
    monkeypatch.setattr(check_gpu, "_TIMED", {"small": (1, 1), "large": (3, 1)})
    check_gpu.print_speedups()
    assert len(re.findall(r"islands of 64: \S+ times", capsys.readouterr().out)) == 2


def test_with_no_card_it_says_why(driver, capsys):
    driver.show(0)
    assert check_gpu.main([]) == 1
    assert "cannot be used" in capsys.readouterr().err
