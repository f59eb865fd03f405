import json
import subprocess

import pytest

from islands import PSO, Migration, minimize, problems
from tests.support.processes import COMMAND


def saved(folder):
    (path,) = folder.glob("outputs/*/*/result.json")
    return json.loads(path.read_text())


@pytest.mark.slow
@pytest.mark.parametrize("words", [[], ["--config", "run.yaml"]], ids=["make run", "a file"])
def test_the_command_runs_with_no_keys(words, tmp_path):
    (tmp_path / "run.yaml").write_text("executor: local\ntracking: false\nmax_iter: 5\n")
    done = subprocess.run([COMMAND, *words], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (saved(tmp_path)["nit"] == 5) == bool(words)


def test_keys_mean_what_they_mean_in_the_library(islands_here, tmp_path):
    words = """problem=rastrigin problem.shift=0.5 dim=6 K=3 nu=10 T_mig=7 max_evals=2e3 seed=0
        migration=move migration.topology=ring method.neighbourhood=torus dtype=float32"""
    status, out, _ = islands_here(*words.split())
    expected = minimize(
        problems.rastrigin(6, shift=0.5),
        method=PSO(neighbourhood="torus"),
        n_islands=3,
        island_size=10,
        season_length=7,
        migration=Migration("move", "ring"),
        max_evals=2000,
        dtype="float32",
        seed=0,
    )
    assert status == 0
    assert saved(tmp_path)["x"] == expected.x.tolist()
    assert "Speed-up" in out


@pytest.mark.parametrize("file", ["model_one.py", "random.py", "my modèle.py"])
def test_own_function_from_a_file_has_no_baseline(islands_here, tmp_path, file):
    (tmp_path / file).write_text("def cost(x, a):\n    return float(((x - a) ** 2).sum())\n")
    status, out, err = islands_here(
        f"problem.objective='{file}:cost'",
        "problem.bounds=[[0,1],[-5,5]]",
        "problem.args=[0.25]",
        "max_iter=200",
        "hydra.job.chdir=true",
    )
    assert status == 0, err
    assert saved(tmp_path)["x"] == pytest.approx([0.25, 0.25])
    assert "Speed-up" not in out


@pytest.mark.parametrize(
    ("words", "rows"), [([], 40), (["record=true"], 70), (["record=false"], 0)]
)
def test_own_problems_are_recorded_up_to_a_limit(islands_here, tmp_path, monkeypatch, words, rows):
    monkeypatch.setattr("islands.cli.schema.RECORDED_ROWS", 40)
    own = ["problem=custom", "problem.objective=math:fsum", "problem.bounds=[[0,1]]"]
    status, _, err = islands_here(*own, "max_evals=70", *words)
    lines = [path.read_text().splitlines()[1:] for path in tmp_path.rglob("evaluations.csv")]
    assert (status, sum(map(len, lines))) == (0, rows)
    assert ("record=true keeps all" in err) == (not words)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("K=0", "(K) must be at least 1"),
        ("migration=move nu=1", "at least 2"),
        ("problem=Rastrigin", "did you mean 'rastrigin'"),
        ("method=nope", "method must be one of"),
        ("K=1e6 nu=1e7", "GiB of memory"),
        ("max_iters=5", "did you mean 'max_iter'"),
        ("+max_iters=5", "no key 'max_iters'"),
        ("n_islands=5", "here it is 'K'"),
        ("method.inertai=1", "no key 'method.inertai'"),
        ("K=many", "K=many"),
        ("K=2.5", "whole number"),
        ("K=2,4", "add -m"),
        ("experiment=é", "inner quotes"),
        ("seed=${nowhere}", "nowhere"),
        ("problem=custom", "needs bounds"),
        ("run.yaml", "write --config run.yaml"),
        ("dashbord", "did you mean 'dashboard'"),
        ("--K 8", "write K=8"),
        ("--max-evals=50", "write max_evals=50"),
        ("K = 8", "write K=8"),
        ("--maximize seed=1", "write maximize=true"),
        ("--confg run.yaml", "did you mean '--config'"),
        ("--config", "expected one argument"),
        ("rastrigin", "write problem=rastrigin"),
        ("model.py:cost", "write problem.objective=model.py:cost"),
        ("bounds=[[0,1]]", "'problem.bounds'"),
        ("-m K=range(1,100) nu=range(1,1001) seed=range(0,1000)", "99,000,000 jobs, and the limit"),
        ("-m seed=range(0,1000000000000)", "the limit is 100,000"),
        ("problem=custom problem.bounds=[[0,1]] problem.objective=no.py:f", "no file"),
        ("problem=custom problem.bounds=[[0,1]] problem.objective=math:sine", "did you mean 'sin"),
        ("problem=sphere dim=3 problem.bounds=[[0,1],[0,1]]", "2 pairs"),
    ],
)
def test_a_mistake_gets_one_line(islands_here, words, expected):
    status, _, err = islands_here(*words.split())
    assert status == 2
    assert expected in err
    assert len(err.splitlines()) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_config_reads_the_same_however_it_was_saved(islands_here, tmp_path, encoding):
    (tmp_path / "mine" / "size").mkdir(parents=True)
    text = "# @package _global_\r\n# é\r\nK: 3\r\nnu: 5\r\nmax_evals: 1e2\r\n"
    (tmp_path / "mine" / "size" / "small.yaml").write_bytes(text.encode(encoding))
    status, _, err = islands_here("+size=small", "--config-dir", "mine")
    assert status == 0, err
    assert (saved(tmp_path)["n_islands"], saved(tmp_path)["nfev"]) == (3, 100)


def test_help_names_the_keys_and_the_choices(islands_here):
    status, out, _ = islands_here("--help")
    assert status == 0
    assert all(word in out for word in ("T_mig", "rosenbrock", "torus", "islands -m", "dashboard"))


MODEL = """
from scipy.optimize import LinearConstraint

def cost(x, a):
    return float(((x - a) ** 2).sum())

def ring(x):
    return x[1] ** 2

FLOOR = [LinearConstraint([[0, 0, 1]], 1, 9)]
"""
OWN_FILE = """\
# Le modèle
problem:
  objective: model_two.py:cost
  bounds: [[0, 5], [0, 5], [0, 5]]
  args: [0.4]
  integrality: [true, false, false]
  constraints:
    - {fun: model_two.py:ring, lb: 4, ub: 4}
    - {A: [[1, 0, 0]], lb: 1.5}
    - model_two.py:FLOOR
method: [pso, {name: mec, sigma: 0.2}]
max_evals: 4e3
K: 9
seed: 1
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("utf-8-sig", ["--config", "mon été/run.yaml"]),
        ("utf-16", ["--config-path", "mon été", "--config-name", "run"]),
    ],
)
def test_a_problem_in_the_users_own_file(islands_here, tmp_path, encoding, words):
    (tmp_path / "mon été").mkdir()
    (tmp_path / "mon été" / "model_two.py").write_text(MODEL)
    (tmp_path / "mon été" / "run.yaml").write_text(OWN_FILE, encoding, newline="\r\n")
    status, _, err = islands_here(*words, "K=2")
    assert status == 0, err
    result = saved(tmp_path)
    assert result["x"] == pytest.approx([2, 2, 1], abs=1e-2)
    assert (result["tried"], result["n_islands"], result["settings"]["method"]) == (
        4000,
        2,
        "pso,mec",
    )


@pytest.mark.parametrize("reference", ["model_wide.py:cost", "model_wide:cost"])
def test_a_model_in_utf_16(islands_here, tmp_path, reference):
    (tmp_path / "model_wide.py").write_text("def cost(x):\n    return len('é€')\n", "utf-16")
    words = f"problem.objective={reference}", "problem.bounds=[[0,1]]", "max_evals=5"
    assert (islands_here(*words)[0], saved(tmp_path)["fun"]) == (0, 2)


def test_a_group_of_ones_own_is_added_with_a_plus(islands_here, tmp_path):
    (tmp_path / "mine" / "experiment").mkdir(parents=True)
    (tmp_path / "mine" / "experiment" / "big.yaml").write_text("# @package _global_\nK: 3\n")
    status, _, err = islands_here("--config-dir", "mine", "experiment=big")
    assert (status, "write +experiment=big" in err) == (2, True)
    assert islands_here("--config-dir", "mine", "+experiment=big", "max_evals=9")[0] == 0
    assert saved(tmp_path)["n_islands"] == 3


def test_hydras_own_flags_may_stand_between_keys(islands_here):
    _, out, _ = islands_here("K=3", "--cfg", "job", "tracking=http://me:secret@host", "--resolve")
    assert "K: 3" in out
    assert "secret" not in out


@pytest.mark.parametrize(
    "words",
    [
        "problem=cec2014 problem.function=9 dim=10 method=fips",
        "problem=curob problem.function=36 problem.instance=2 dim=11 method=hmec",
        "problem=bbob problem.function=24 method=[pso,mec] nu=[8,12] migration=proxy",
        "problem=sphere method=dspso method.inertia=stepped migration.asynchronous=true",
    ],
)
def test_suites_and_methods_can_be_chosen(islands_here, tmp_path, words):
    status, _, err = islands_here(*words.split(), "max_evals=500")
    assert status == 0, err
    assert saved(tmp_path)["settings"]["problem"] == words.split()[0].removeprefix("problem=")


def test_starts_reports_the_odds(islands_here, tmp_path):
    status, out, _ = islands_here("problem=sphere", "dim=2", "starts=4", "max_iter=200")
    assert (status, saved(tmp_path)["probability"]) == (0, 1)
    assert "4 of 4 runs" in out


def test_a_noisy_value_comes_with_its_error(islands_here, tmp_path):
    (tmp_path / "shaky.py").write_text(
        "import random\nnoise = random.Random(0)\ndef cost(x):\n    return noise.gauss(x[0], 1)\n"
    )
    words = "problem.objective=shaky.py:cost problem.bounds=[[0,1]] noisy=true max_evals=400"
    status, out, _ = islands_here(*words.split())
    error = saved(tmp_path)["fun_error"]
    assert (status, 0 < error < 1, f"+/- {error:.2g}" in out) == (0, True, True)
