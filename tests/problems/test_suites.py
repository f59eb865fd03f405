import pickle
import shutil
import sys

import numpy as np
import pytest

from islands import Cuda, SettingError, minimize, problems
from islands.problems.suites import cec, curob
from tests.support import suite_formulas
from tests.support.results import assert_same_bits

# Relative, at points in the box. On a GPU the whole computation is in float32.
FLOAT32_ON_GPU = 1e-3


def cec_cases():
    return [
        (f, d) for d in cec.DIMENSIONS for f, r in cec.RECIPES.items() if d > 2 or not r.has_hybrid
    ]


@pytest.mark.parametrize("dim", cec.DIMENSIONS)
def test_cec2014_agrees_with_pygmo_everywhere(dim):
    pygmo = pytest.importorskip("pygmo")
    rng = np.random.default_rng(dim)
    for function in [f for f, d in cec_cases() if d == dim]:
        ours, theirs = problems.cec2014(function, dim), pygmo.problem(pygmo.cec2014(function, dim))
        near = ours.x_opt + rng.normal(size=(28, dim)) * np.logspace(-13, 0, 14).repeat(2)[:, None]
        far = rng.uniform(-1, 1, (40, dim)) * np.geomspace(120, 1e4, 40)[:, None]
        points = np.vstack(
            [rng.uniform(-100, 100, (12, dim)), near, far, ours.x_opt, np.zeros(dim)]
        )
        expected = [theirs.fitness(point)[0] for point in points]
        np.testing.assert_allclose(ours(points), expected, rtol=1e-9, err_msg=f"F{function}")
        assert ours(ours.x_opt) == pytest.approx(ours.f_opt, abs=1e-9) == 100 * function


def test_published_check_values():
    x = 10.0 * np.arange(1, 11) - 55
    for function, value in {
        1: 2163523439.67,
        12: 1215.63026157,
        22: 842483.724092,
        30: 20356838.1669,
    }.items():
        assert problems.cec2014(function, 10)(x) == pytest.approx(value, rel=1e-11)
    u = np.array([1.5, -20, 33.3, 4, -0.7])
    values = {"Ellipsoid": 4195.37, "Powers": 0.143253177002, "SharpValley": 3907.86134779}
    values |= {"Step": 1510, "SchafferF7": 25.0279922849, "Lunacek": 53.2578836372}
    for name, value in values.items():
        assert suite_formulas.basic(name, u) == pytest.approx(value, rel=1e-10)


@pytest.mark.parametrize("dim", [2, 3, 10, 11, 12, 37])
def test_curob_agrees_with_the_plain_formulas_and_is_100_at_its_optimum(dim):
    rng = np.random.default_rng(dim)
    for function, recipe in curob.RECIPES.items():
        if recipe.has_hybrid and dim < 10:
            continue
        problem, transforms = problems.curob(function, dim, 3), curob.transforms(function, dim, 3)
        near = problem.x_opt + rng.normal(size=(2, dim))
        points = np.vstack(
            [rng.uniform(-100, 100, (5, dim)), near, rng.uniform(-3e3, 3e3, (2, dim))]
        )
        expected = [100 + suite_formulas.raw_value(recipe, transforms, x) for x in points]
        np.testing.assert_allclose(problem(points), expected, rtol=1e-9, err_msg=str(function))
        assert problem(problem.x_opt) == pytest.approx(100, abs=1e-9)
        single = points.astype(np.float32)
        assert problem(single).tolist() == problem(single.astype(float)).tolist()


def test_instances_are_reproducible_orthogonal_and_couple_groups_only():
    (first,), (again,), (other,) = (curob.transforms(11, 10, n) for n in (0, 0, 1))
    np.testing.assert_array_equal(first.matrix, again.matrix)
    assert (first.shift != other.shift).all()
    assert np.abs(first.shift).max() < 70
    np.testing.assert_allclose(first.matrix @ first.matrix.T, np.eye(10), atol=1e-14)
    assert sorted(np.count_nonzero(first.matrix, axis=1)) == [3] * 6 + [4] * 4
    hybrid = curob.transforms(35, 10, 0)[2]
    assert not hybrid.shift.any()
    assert not hybrid.matrix[np.ix_(hybrid.permutation[:2], hybrid.permutation[2:])].any()


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", FLOAT32_ON_GPU)])
def test_every_function_agrees_on_the_gpu(cupy, dtype, tolerance):
    points = np.random.default_rng(0).uniform(-100, 100, (24, 20)).astype(dtype)
    every = [problems.cec2014(f, 20) for f in cec.RECIPES] + [
        problems.curob(f, 20) for f in curob.RECIPES
    ]
    for problem in every:
        both = np.vstack([points, problem.x_opt + points[:4] / 100]).astype(dtype)
        found = problem(cupy.asarray(both)).get()
        np.testing.assert_allclose(found, problem(both), rtol=tolerance, err_msg=repr(problem))


@pytest.mark.slow
def test_a_composition_runs_inside_the_season_on_both_devices(cupy):
    problem, settings = (
        problems.cec2014(30, 10),
        {"max_iter": 4, "n_islands": 4, "island_size": 9, "seed": 0, "method": "pso"},
    )
    fused = minimize(problem, **settings)
    assert_same_bits(fused, minimize(problem, workers=2, **settings))
    assert_same_bits(fused, minimize(lambda x: problem(x), problem.bounds, **settings))
    on_gpu = minimize(problem, device=Cuda(mapping="v1"), **settings)
    np.testing.assert_allclose(on_gpu.population_energies, fused.population_energies, rtol=1e-8)


def test_the_suites_are_clean_under_the_address_sanitizer(driver):
    driver.sanitize("address,undefined")
    for function in (27, 28, 36):  # at 11 dimensions these have an empty segment
        problem = problems.curob(function, 11)
        assert problem(driver.cupy.asarray(problem.x_opt)).get() == pytest.approx(100)


def test_a_named_folder_is_read_however_it_was_saved_and_a_pickle_needs_no_files(tmp_path):
    for name, encoding in [("shift_data_29.txt", "utf-8-sig"), ("M_29_D10.txt", "utf-16")]:
        (tmp_path / name).write_text(
            (cec._folder(None) / name).read_text(), encoding, newline="\r\n"
        )
    with pytest.raises(SettingError, match=r"cannot read .*shuffle_data_29_D10"):
        problems.cec2014(29, 10, tmp_path)
    shutil.copy(cec._folder(None) / "shuffle_data_29_D10.txt", tmp_path)
    pickled = pickle.dumps(problems.cec2014(29, 10, tmp_path))
    (tmp_path / "M_29_D10.txt").write_text("1 2 3")
    assert pickle.loads(pickled)(np.ones(10)) == problems.cec2014(29, 10)(np.ones(10))
    with pytest.raises(SettingError, match="incomplete"):
        problems.cec2014(29, 10, tmp_path)


def test_bbob_is_cocos_function():
    cocoex = pytest.importorskip("cocoex")
    problem = pickle.loads(pickle.dumps(problems.bbob(21, 5, 2)))
    theirs = cocoex.Suite("bbob", "instances: 2", "dimensions: 5 function_indices: 21")[0]
    points = np.random.default_rng(0).uniform(-5, 5, (3, 5))
    assert problem(points).tolist() == [theirs(point) for point in points]
    assert problem(problem.x_opt) == pytest.approx(problem.f_opt)
    sphere = problems.bbob(1, 3)
    assert minimize(sphere, method="pso", max_evals=20_000, seed=0).fun == pytest.approx(
        sphere.f_opt, abs=1e-6
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: problems.cec2014(31, 10), "1 to 30; got 31"),
        (lambda: problems.cec2014(1, 7), "2, 10, 20, 30, 50, 100; got 7"),
        (lambda: problems.cec2014(17, 2), "one of 10, 20, 30, 50, 100"),
        (lambda: problems.curob(37, 10), "0 to 36"),
        (lambda: problems.curob(23, 9), "at least 10"),
        (lambda: problems.curob(0, 10**6), "GiB"),
        (lambda: problems.bbob(0, 10), "1 to 24"),
        (lambda: problems.bbob(1, 4), "2, 3, 5, 10, 20, 40"),
    ],
)
def test_what_does_not_exist_gets_the_list_of_what_does(call, words):
    with pytest.raises(SettingError, match=words):
        call()


@pytest.mark.parametrize(
    ("package", "create"), [("minionpy", problems.cec2014), ("cocoex", problems.bbob)]
)
def test_a_missing_package_gets_the_install_command(monkeypatch, package, create):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(SettingError, match="pip install"):
        create(1, 10)
