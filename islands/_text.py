"""Reading text files as users' programs really save them."""

import codecs
from pathlib import Path

from islands._checks import SettingError

# UTF-32's marks come first, since one of them begins like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _encoding(data: bytes) -> str:
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)]
    if not marked and b"\0" in data[:2]:  # UTF-16 without a mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return marked[0] if marked else "utf-8-sig"


def is_wide(path: Path) -> bool:
    """Whether ``path`` is a file in UTF-16 or UTF-32, which Python does not take as source."""
    return path.is_file() and _encoding(path.read_bytes()[:4]) != "utf-8-sig"


def read_text(path: Path) -> str:
    """A text file in UTF-8, or in whatever its byte-order mark says, with plain line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SettingError(f"cannot read {path}: {error.strerror}") from None
    encoding = _encoding(data)
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingError(
            f"{path}, line {line}: the text is not {error.encoding.upper()}; save the file as UTF-8"
        ) from None


def without_fence(lines: list[str]) -> list[str]:
    """Of text that was copied with a Markdown fence, what lies inside. Lines keep their places."""
    fences = [number for number, line in enumerate(lines) if line.startswith(("```", "~~~"))]
    if len(fences) != 2:
        return lines
    return [""] * (fences[0] + 1) + lines[fences[0] + 1 : fences[1]]
