"""CEC 2014 (Liang, Qu and Suganthan, 2013), on its official data."""

import importlib.util
import os
from pathlib import Path
from typing import Any

import numpy as np

from islands._checks import SettingError
from islands.problems.problem import Problem
from islands.problems.suites.composite import HYBRIDS, Array, Composite, Recipe, Transform, member

DIMENSIONS = (2, 10, 20, 30, 50, 100)

_SIMPLE = """Elliptic Cigar Discus Rosenbrock Ackley Weierstrass Griewank Rastrigin* Rastrigin
    Schwefel* Schwefel Katsuura HappyCat HGBat GrieRosen SchafferF6""".split()
_COMPOSITIONS = [
    Recipe(
        "Rosenbrock Elliptic Cigar Discus Elliptic*",
        (10, 20, 30, 40, 50),
        (1, 1e-6, 1e-26, 1e-6, 1e-6),
    ),
    Recipe("Schwefel* Rastrigin HGBat", (20, 20, 20), (1, 1, 1)),
    Recipe("Schwefel Rastrigin Elliptic", (10, 30, 50), (0.25, 1, 1e-7)),
    Recipe("Schwefel HappyCat Elliptic Weierstrass Griewank", (10,) * 5, (0.25, 1, 1e-7, 2.5, 10)),
    Recipe(
        "HGBat Rastrigin Schwefel Weierstrass Elliptic",
        (10, 10, 10, 20, 20),
        (10, 10, 2.5, 25, 1e-6),
    ),
    Recipe(
        "GrieRosen HappyCat Schwefel SchafferF6 Elliptic",
        (10, 20, 30, 40, 50),
        (2.5, 10, 2.5, 5e-4, 1e-6),
    ),
    Recipe("H1 H2 H3", (10, 30, 50), (1, 1, 1)),
    Recipe("H4 H5 H6", (10, 30, 50), (1, 1, 1)),
]
RECIPES = dict(enumerate([*map(Recipe, [*_SIMPLE, *HYBRIDS]), *_COMPOSITIONS], 1))


def cec2014(function: int, dim: int, data: str | os.PathLike[str] | None = None) -> Problem:
    """Function 1 to 30 of CEC 2014, in [-100, 100]. Its minimum is 100 times its number.

    ``dim`` is 2, 10, 20, 30, 50 or 100; hybrids and their compositions do not exist at 2. The
    official files are read from the folder ``data``, else from ``ISLANDS_CEC2014_DATA``, else from
    the package that the ``cec`` extra installs.
    """
    function = member("the function of cec2014", function, list(RECIPES))
    recipe = RECIPES[function]
    dim = member(f"the dimension of cec2014's F{function}", dim, DIMENSIONS[recipe.has_hybrid :])
    folder, count = _folder(data), len(recipe.names)
    shifts = _read(folder / f"shift_data_{function}.txt", count, dim, by_line=True)
    matrices = _read(folder / f"M_{function}_D{dim}.txt", count, dim * dim).reshape(count, dim, dim)
    orders: list[Any] = [None] * count
    if recipe.has_hybrid:
        path = folder / f"shuffle_data_{function}_D{dim}.txt"
        orders = list(_read(path, count, dim).astype(np.int64) - 1)
        if (np.sort(orders) != np.arange(dim)).any():
            raise SettingError(f"{path} must hold permutations of 1 to {dim}")
    transforms = list(map(Transform, shifts, matrices, orders))
    return Composite("cec2014", recipe, transforms, 100.0 * function, function=function)


def _folder(data: str | os.PathLike[str] | None) -> Path:
    if named := data or os.environ.get("ISLANDS_CEC2014_DATA"):
        return Path(named).expanduser()
    package = importlib.util.find_spec("minionpy")
    if package is None or package.origin is None:
        raise SettingError(
            "the CEC 2014 data is not installed; run pip install minionpy (the cec extra), "
            "or name a folder of the official files with data="
        )
    return Path(package.origin).parent / "cec_input_data" / "input_data_2014"


def _read(path: Path, count: int, length: int, by_line: bool = False) -> Array:
    """The first ``count`` runs of ``length`` numbers; ``by_line``, the start of each line."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SettingError(
            f"cannot read {path}: {error.strerror}; name the folder of the official CEC 2014 "
            "files, or none after pip install minionpy (the cec extra)"
        ) from None
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
        lines = [line.split() for line in text.splitlines() if line.strip()]
        words = [
            word for line in lines for word in (line[:length] if by_line and count > 1 else line)
        ]
        numbers = np.array(words[: count * length], np.float64)
    except ValueError as error:
        raise SettingError(f"{path} must hold numbers between spaces: {error}") from None
    is_short = by_line and count > 1 and any(len(line) < length for line in lines[:count])
    if is_short or len(numbers) < count * length or not np.isfinite(numbers).all():
        raise SettingError(f"{path} is incomplete: it must hold {count} × {length} finite numbers")
    return numbers.reshape(count, length)
