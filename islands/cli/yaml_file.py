"""Reading a YAML file as people type and paste it, within limits, and naming the line at fault."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from omegaconf._utils import get_yaml_loader

from islands._checks import SettingError, shown
from islands._text import read_text, without_fence
from islands.reporting.store import without_password

MAX_BYTES = 32 * 2**20
MAX_DEPTH = 20
MAX_ITEMS = 4_000_000  # with aliases written out; bounds for a million variables have three million

# What word processors and web pages put in the place of plain characters.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff")
    | {"\uff1a": ": "}
)
_QUOTED_OR_COMMENT = re.compile(r"""((?<![^\s\[{,])(?:"(?:[^"\\]|\\.)*"|'[^']*'|#.*))""")
_KEY = re.compile(r"[^:\uff1a]*[:\uff1a]\s*|\s*")
_TOO_DEEP = f"values are nested deeper than the limit of {MAX_DEPTH} levels"
_UNCLOSED = {"[": "bracket", "{": "brace", '"': "quote", "'": "quote"}


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """OmegaConf's reading of values, such as 1e6, with the fast parser if PyYAML has it."""

    yaml_implicit_resolvers = get_yaml_loader().yaml_implicit_resolvers
    yaml_constructors = get_yaml_loader().yaml_constructors


@dataclass(frozen=True)
class YamlFile:
    """The contents of a file. A nested key is named with dots, as in ``problem.bounds``."""

    path: Path
    text: str
    keys: dict[Any, Any]
    lines: dict[str, int]
    empty: list[str]  # the keys with nothing after their colon

    def place(self, key: str) -> str:
        """The start of a message about ``key``."""
        return f"{self.path}, line {self.lines[key]}"


def read_yaml(path: Path) -> YamlFile:
    """A file that holds a mapping, or nothing."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise SettingError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB")
    text = _tidied(path)
    try:
        _check_limits(path, text)
        documents = [each for each in yaml.compose_all(text, _Loader) if not _is_empty(each)]
        if not documents:
            return YamlFile(path, text, {}, {}, [])
        root = documents[0]
        if len(documents) > 1:
            line = documents[1].start_mark.line + 1
            raise SettingError(f"{path}, line {line}: a second document begins; remove the ---")
        if not isinstance(root, yaml.MappingNode):
            cause = _missing_colon(text.split("\n")[root.start_mark.line])
            raise SettingError(
                f"{path}, line {root.start_mark.line + 1}: the file must hold keys and their "
                f"values, such as 'K: 8'{f'; {cause}' if cause else ''}"
            )
        file = YamlFile(path, text, {}, {}, [])
        _index(root, "", file)
        file.keys.update(_Loader("").construct_document(root))
    except yaml.MarkedYAMLError as error:
        raise SettingError(f"{path}, {_fault(error, text.split(chr(10)))}") from None
    except yaml.reader.ReaderError as error:
        character = chr(error.character) if isinstance(error.character, int) else error.character
        line = text.count("\n", 0, max(0, text.find(character))) + 1
        raise SettingError(f"{path}, line {line}: remove the character {character!r}") from None
    return file


def _tidied(path: Path) -> str:
    """The file in plain characters and without a Markdown fence. Each line keeps its number."""
    lines = without_fence(read_text(path).rstrip("\x1a").split("\n"))
    tabbed = [number for number, line in enumerate(lines) if re.match(r" *\t\s*[^\s#]", line)]
    if tabbed and any(re.match(r" +[^\s#]", line) for line in lines):
        raise SettingError(
            f"{path}, line {tabbed[0] + 1}: this line is indented with a tab, and others with "
            "spaces; use spaces throughout"
        )
    return "\n".join(map(_plain_line, lines))


def _plain_line(line: str) -> str:
    """Quoted text stays as it is, and so does a value in another script."""
    if line.isascii() and "\t" not in line:
        return line
    parts = _QUOTED_OR_COMMENT.split(line)
    for place in range(0, len(parts), 2):
        part = parts[place]
        if _folded(part).isascii():
            parts[place] = _folded(part)
        elif place == 0 and (key := _KEY.match(part)):
            parts[place] = _folded(key[0]) + part[key.end() :].replace("\t", " ")
    return "".join(parts)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).expandtabs(4)


def _check_limits(path: Path, text: str) -> None:
    """Go through the parser's events, so that nothing is built before it is known to be small."""
    items = 0
    opened: list[list[Any]] = []  # each open collection's anchor, items before it and deepest level
    anchored: dict[str, tuple[int, int]] = {}  # the items and the height that an alias stands for
    for event in yaml.parse(text, _Loader):
        depth = len(opened)
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
            opened.append([event.anchor, items, depth])
            anchored.pop(event.anchor, None)
            items += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, depth = opened.pop()
            anchored[anchor] = items - before, depth - len(opened)
        elif isinstance(event, yaml.AliasEvent):
            holds_itself = any(event.anchor == each[0] for each in opened)
            size, height = (1, MAX_DEPTH) if holds_itself else anchored.get(event.anchor, (1, 0))
            items += size
            depth += height
        else:
            items += 1
        if opened:
            opened[-1][2] = max(opened[-1][2], depth)
        if depth > MAX_DEPTH or items > MAX_ITEMS:
            excess = (
                _TOO_DEEP
                if depth > MAX_DEPTH
                else f"the file, with its aliases written out, passes the limit of "
                f"{MAX_ITEMS:,} items"
            )
            raise SettingError(f"{path}, line {event.start_mark.line + 1}: {excess}")


def _is_empty(node: yaml.Node) -> bool:
    return node.value == "" and node.tag.endswith(":null")


def _index(node: yaml.Node, prefix: str, file: YamlFile) -> None:
    if isinstance(node, yaml.SequenceNode):
        for number, each in enumerate(node.value):
            if isinstance(each, yaml.MappingNode):
                _index(each, f"{prefix}{number}.", file)
    elif isinstance(node, yaml.MappingNode):
        own: dict[str, int] = {}
        for key, value in node.value:
            name, line = f"{prefix}{key.value}", key.start_mark.line + 1
            if name in own:
                raise SettingError(
                    f"{file.path}, line {line}: duplicate key {name!r}, also on line {own[name]}"
                )
            own[name] = file.lines[name] = line
            if _is_empty(value):
                file.empty.append(name)
            _index(value, f"{name}.", file)


def _missing_colon(line: str) -> str | None:
    if re.match(r"\s*[\w.]+\s*=", line):
        return "write 'key: value', with a colon in the place of ="
    return "put a space after the colon" if re.match(r"\s*[\w.]+:[^\s/]", line) else None


def _fault(error: yaml.MarkedYAMLError, lines: list[str]) -> str:
    """The line and the cause. The parser often stops some lines after the mistake."""
    stop: Any = error.problem_mark
    start = error.context_mark or stop
    number = min(stop.line, len(lines) - 1)
    first = (lines[start.line] if start.line < len(lines) else "")[start.column :][:1]
    read = lines[number][: stop.column]
    filled = [n for n in range(number) if lines[n].strip() and lines[n].strip()[0] != "#"]
    if isinstance(error, yaml.composer.ComposerError | yaml.constructor.ConstructorError):
        cause = f"{error.problem}; if this is text, put it in quotes"
    elif sum(map(read.count, "[{")) - sum(map(read.count, "]}")) > MAX_DEPTH:
        cause = _TOO_DEEP  # the parser looks ahead, and has a limit of its own
    elif first == '"' and "\\" in lines[number]:
        cause = "a backslash in double quotes begins an escape; use single quotes"
    elif first in _UNCLOSED:
        number, cause = start.line, f"this {_UNCLOSED[first]} is not closed, or a comma is missing"
    elif suspects := [n for n in (*filled[-1:], number) if _missing_colon(lines[n])]:
        number, cause = suspects[0], str(_missing_colon(lines[suspects[0]]))
    elif lines[number].startswith(("```", "~~~")):
        cause = "a Markdown fence is not YAML; keep only the lines of one block"
    elif isinstance(error, yaml.scanner.ScannerError) and start.line != stop.line:
        number, cause = start.line, "this line is not 'key: value'"
    elif filled and _indent(lines[number]) != _indent(lines[filled[-1]]):
        cause = "the indentation does not fit that of the lines above"
    else:
        cause = "this line is not 'key: value'; put a value with ': ' or a sign first in quotes"
    return f"line {number + 1}: {cause}: {shown(without_password(lines[number].strip()))}"


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())
