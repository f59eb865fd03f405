"""Reading outputs from what a program has printed."""

import contextlib
import json
import re
from collections.abc import Mapping
from typing import Any

# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ](?P<power>[+-]?\d+)|(?P<bare>[+-]\d{3}))?"
    r"(?![\d.]|,\d|[-+:/]\d)|(?P<special>[+-]?(?:nan|inf(?:inity)?))(?![a-z])",
    re.IGNORECASE | re.ASCII,
)
_ASSIGNMENT = re.compile(r"^[ \t]*([^\W\d][\w.()\[\]-]*)[ \t]*=[ \t]*(\S.*)$", re.MULTILINE)
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_OBJECT_START = re.compile(r"^[ \t]*(?=\{)", re.MULTILINE)


def cleaned(data: bytes) -> str:
    """The text, with plain line ends and no colours."""
    is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    return _COLOURS.sub("", text.replace("\r\n", "\n").replace("\r", "\n")).replace("\u2212", "-")


def value_in(text: str) -> float | str:
    """The number that ``text`` starts with, whatever unit follows; else the text."""
    text = text.strip()
    if (found := _NUMBER.match(text)) is None:
        return text
    return float(found["special"] or f"{found['digits']}e{found['power'] or found['bare'] or 0}")


def outputs_in(text: str) -> dict[str, Any]:
    """Those of ``name = value`` lines and of JSON objects. The last for a name counts."""
    found = [(line.start(), {line[1]: value_in(line[2])}) for line in _ASSIGNMENT.finditer(text)]
    decoder, end = json.JSONDecoder(), 0
    for start in _OBJECT_START.finditer(text):
        if start.end() >= end:
            with contextlib.suppress(ValueError, RecursionError):
                parsed, end = decoder.raw_decode(text, start.end())
                found.append((start.start(), parsed))
    return {
        name: each for _, own in sorted(found, key=lambda at: at[0]) for name, each in own.items()
    }


def matched_in(text: str, patterns: Mapping[str, re.Pattern[str]]) -> dict[str, Any]:
    """For each pattern that matches: the first group of its last match, or else all of that."""
    outputs = {}
    for name, pattern in patterns.items():
        for match in list(pattern.finditer(text))[-1:]:
            outputs[name] = value_in(match[min(pattern.groups, 1)] or "")
    return outputs
