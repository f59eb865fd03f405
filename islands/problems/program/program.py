"""``Program``: filling its templates, running it, and judging what it printed."""

import copy
import hashlib
import os
import re
import shlex
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from islands._checks import SettingError, shown, suggestion
from islands._text import is_wide, read_text
from islands.problems import calls
from islands.problems.current import UNDER_WAY, current_evaluation
from islands.problems.dimensions import label
from islands.problems.outputs import ID, RESERVED
from islands.problems.program import printed

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

#: The files travel with the objective, and are written anew for each evaluation.
MOST_BYTES = 2**28

_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^\W\d][^{},\n]*?)[ \t]*\}\}")
_MOST_READ = 2**24  # bytes, from the end of what was printed
_QUOTED = 300  # characters of that, in an error


class ProgramError(RuntimeError):
    """The program failed at a point, or did not print an output that is needed."""


class _File(NamedTuple):
    content: bytes
    mode: int
    is_template: bool


class Program:
    """An objective that runs a command, without a shell, in a new folder for each evaluation.

    ``{{name}}`` in a word of the command or in a template stands for a variable, with all its
    digits. It is empty while the variable is inactive. Files are read now, and reach any worker.

    Args:
        command: Its words, or one text that is split as a shell would. A file of yours that it
            names by a relative path counts as one of ``files``.
        templates: Files that are written into the folder under their own names, filled in.
        files: Files and folders that are copied there as they are.
        outputs: A regular expression for each output, whose first group is the value. By default
            the outputs are a JSON object, or ``name = value`` lines, that the program prints.
        folder: Where relative paths start; by default the working folder.
    """

    def __init__(
        self,
        command: str | Sequence[Any],
        templates: Paths = (),
        files: Paths = (),
        outputs: Mapping[str, str] | None = None,
        *,
        folder: str | os.PathLike[str] = ".",
    ) -> None:
        self._words, base = _words_of(command), Path(folder).expanduser().absolute()
        self.__name__ = Path(self._words[0]).name
        self._patterns = _patterns_of(outputs)
        self._files: dict[str, _File] = {}
        self._add("files", files, base)
        self._add("templates", templates, base)
        for word in self._words:
            is_inside = not (Path(word).is_absolute() or ".." in Path(word).parts)
            if is_inside and os.path.isfile(base / word) and str(Path(word)) not in self._files:
                self._files[str(Path(word))] = _read(base / word, is_template=False)
        self._executable = self._located(self._words[0], base)
        self._names: Sequence[str] = ()
        self._needed: Sequence[str] = ()
        self._timeout: float | None = None

    def for_problem(
        self, names: Sequence[str], needed: Sequence[str], timeout: float | None
    ) -> "Program":
        """A copy for these variables, which fails unless it gives the ``needed`` outputs."""
        used = set()
        for where, text in self._texts():
            for name in _PLACEHOLDER.findall(text):
                used.add(name)
                if name not in names:
                    raise SettingError(
                        f"{where} has {{{{{name}}}}}, which is no variable{suggestion(name, names)}"
                    )
        for name in [name for name in needed if self._patterns and name not in self._patterns]:
            raise SettingError(
                f"outputs has no pattern for {name!r}{suggestion(name, self._patterns)}"
            )
        for name in [name for name in names if name not in used][:1]:
            warnings.warn(
                f"the program never sees {name!r}: nothing has {{{{{name}}}}}", stacklevel=7
            )
        bound = copy.copy(self)
        bound._names, bound._needed, bound._timeout = names, needed, timeout
        return bound

    def require_installed(self) -> None:
        """Raise a ``SettingError`` unless this machine can run it."""
        own = self._files.get(str(Path(self._executable)))
        if own and not own.mode & 0o100:
            raise SettingError(
                f"{self._words[0]} is not executable; chmod +x it, or put its interpreter first"
            )
        if not (own or _PLACEHOLDER.search(self._executable) or shutil.which(self._executable)):
            raise SettingError(
                f"the program {self._words[0]!r} is not installed, or is not on PATH"
            )

    def fingerprint(self) -> dict[str, Any]:
        """What makes it this objective and no other."""
        digests = {
            n: hashlib.sha256(each.content).hexdigest()[:12] for n, each in self._files.items()
        }
        patterns = {name: pattern.pattern for name, pattern in self._patterns.items()}
        return {"command": [self.__name__, *self._words[1:]], "files": digests, "outputs": patterns}

    def __call__(self, point: Any) -> Any:
        """Run it at one point. Outside a run, the result is a dict of all its outputs."""
        values = point if isinstance(point, Mapping) else {f"x{d}": x for d, x in enumerate(point)}
        if UNDER_WAY.get():
            return self._result(
                self._outputs(values, current_evaluation().folder), current_evaluation().folder
            )
        folder = Path(tempfile.mkdtemp(prefix="islands-"))
        outputs = self._outputs(values, folder)
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _outputs(self, values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        from islands.problems.program import running  # psutil is slow to import

        def filled(text: str) -> str:
            return _PLACEHOLDER.sub(lambda found: str(label(values.get(found[1], ""))), text)

        for name, (content, mode, is_template) in self._files.items():
            (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(
                filled(_decoded(content)).encode(errors="surrogateescape")
                if is_template
                else content
            )
            path.chmod(mode | 0o600)
        # A word for an inactive variable is left out.
        words = [
            filled(w)
            for w in [self._executable, *self._words[1:]]
            if set(_PLACEHOLDER.findall(w)) <= values.keys()
        ]
        try:
            status = running.run(words, folder, self._timeout)
        except FileNotFoundError:
            raise SettingError(
                f"the program {words[0]!r} is not installed on {os.uname().nodename}"
            ) from None
        if status is None:
            raise calls.EvaluationTimeoutError(
                _account(self, f"took over {self._timeout:g} s", folder)
            )
        if status:
            how = f"signal {-status}" if status < 0 else f"exit status {status}"
            raise ProgramError(_account(self, f"ended with {how}", folder))
        out, errors = _printed_in(folder)
        if self._patterns:
            return printed.matched_in(errors, self._patterns) | printed.matched_in(
                out, self._patterns
            )
        found = printed.outputs_in(out)
        last_line = printed.value_in(out.strip().rpartition("\n")[2])
        return found or ({"value": last_line} if isinstance(last_line, float) else {})

    def _result(self, outputs: dict[str, Any], folder: Path) -> Any:
        """A program may echo its variables, or print a status. Those are no outputs of ours."""
        own = {
            n: v
            for n, v in outputs.items()
            if n and not (n in self._names or RESERVED.fullmatch(n) or n == ID)
        }
        if not self._needed and len(own) > 1:
            raise calls.ObjectiveError(
                f"{self.__name__} printed {shown(list(own))}; name one with objectives="
            )
        for name in self._needed or list(own) or ["a value"]:
            if isinstance(value := own.get(name), str):
                own[name] = value = printed.value_in(value)
            if value is None or isinstance(value, str | dict):
                what = (
                    f"no {name!r}{suggestion(name, own)}"
                    if value is None
                    else f"{shown(value)} for {name!r}"
                )
                raise ProgramError(_account(self, f"printed {what}", folder))
        return own if self._needed else next(iter(own.values()))

    def _add(self, what: str, given: Paths, base: Path) -> None:
        paths = [given] if isinstance(given, str | os.PathLike) else given
        if not isinstance(paths, Sequence) or not all(
            isinstance(p, str | os.PathLike) for p in paths
        ):
            raise SettingError(f"{what} must be a list of paths, got {shown(given)}")
        for each in map(Path, paths):
            source = base / each.expanduser()
            # A relative path keeps its folders, so that an include finds it.
            is_inside = not (each.expanduser().is_absolute() or ".." in each.parts)
            target = each if is_inside else Path(source.name)
            if not source.exists():
                raise SettingError(f"{what}: there is no file {source}")
            for path in filter(
                Path.is_file, sorted(source.rglob("*")) if source.is_dir() else [source]
            ):
                size = path.stat().st_size + sum(len(file.content) for file in self._files.values())
                if size > MOST_BYTES:
                    raise SettingError(
                        f"a Program's files may have {MOST_BYTES >> 20} MiB in all, which {path} "
                        "exceeds; put it on each worker, and name it by its absolute path"
                    )
                self._files[str(target / path.relative_to(source))] = _read(
                    path, what == "templates"
                )

    def _located(self, word: str, base: Path) -> str:
        if str(Path(word)) in self._files:
            return os.path.join(".", word)
        return str(base / Path(word).expanduser()) if "/" in word else word

    def _texts(self) -> Iterator[tuple[str, str]]:
        yield from (("the command", word) for word in self._words)
        yield from (
            (n, _decoded(each.content)) for n, each in self._files.items() if each.is_template
        )


def _words_of(command: Any) -> list[str]:
    try:
        if isinstance(command, str):
            command = shlex.split(_PLACEHOLDER.sub(r"{{\1}}", command))
    except ValueError as error:
        raise SettingError(f"command {command!r}: {error}") from None
    command = [command] if isinstance(command, os.PathLike) else command
    kinds = str | os.PathLike | int | float
    if not (
        isinstance(command, list | tuple) and command and all(isinstance(w, kinds) for w in command)
    ):
        raise SettingError(
            f"command must be a list of words, got {shown(command)}; in YAML, quote '{{{{name}}}}'"
        )
    return list(map(str, command))


def _patterns_of(outputs: Any) -> dict[str, re.Pattern[str]]:
    if not isinstance(outputs, Mapping | None):
        raise SettingError(f"outputs must be a dict of regular expressions, got {shown(outputs)}")
    patterns = {}
    for name, pattern in (outputs or {}).items():
        try:
            patterns[name] = (
                pattern if isinstance(pattern, re.Pattern) else re.compile(pattern, re.MULTILINE)
            )
        except (re.error, TypeError) as error:
            raise SettingError(f"outputs[{name!r}] is no regular expression: {error}") from None
    return patterns


def _read(path: Path, is_template: bool) -> _File:
    """A template that an editor saved as UTF-16, or with a byte-order mark, becomes plain UTF-8."""
    try:
        content = read_text(path).encode() if is_template and is_wide(path) else path.read_bytes()
    except OSError as error:
        raise SettingError(f"cannot read {path}: {error.strerror}") from None
    content = content.removeprefix(b"\xef\xbb\xbf") if is_template else content
    return _File(content, path.stat().st_mode & 0o777, is_template)


def _decoded(content: bytes) -> str:
    """Bytes of another encoding pass through as they are."""
    return content.decode(errors="surrogateescape")


def _printed_in(folder: Path) -> list[str]:
    """The end of its standard output, and of its standard error."""
    from islands.problems.program.running import STDERR, STDOUT

    texts = []
    for path in (folder / STDOUT, folder / STDERR):
        with path.open("a+b") as file:  # the program may have removed it
            file.seek(max(0, path.stat().st_size - _MOST_READ))
            texts.append(printed.cleaned(file.read()))
    return texts


def _account(program: Program, what: str, folder: Path) -> str:
    ends = [text.strip()[-_QUOTED:] for text in _printed_in(folder) if text.strip()]
    return f"{program.__name__} {what}, in {folder}" + "".join(f": {end}" for end in ends)
