"""The code blocks of the README and the docs."""

import re
import shlex

from tests.support.processes import ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def commands(page):
    """The words after `islands` in each of the page's commands."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("islands ")]


def save_files(page, folder):
    """Write the blocks that begin with a file's name, as a reader would."""
    for block in blocks(page, "(?:python|yaml|spice)"):
        if name := re.match(r"[#*] (\w+\.\w+)\n", block):
            (folder / name[1]).write_text(block)
