"""``islands report FOLDER``."""

import argparse
from pathlib import Path

from islands.analysis.study import REPORT_FILE, Study
from islands.cli.exit_status import SUCCESS
from islands.reporting.files import writable_folder, write_atomically
from islands.reporting.report.page import page_of


def main(words: list[str]) -> int:
    """Write the report into the folder. The run may still be going on."""
    parser = argparse.ArgumentParser(
        "islands report", description=f"Write {REPORT_FILE} for a run."
    )
    parser.add_argument("folder", help="a run's output or checkpoint folder")
    folder = Path(parser.parse_args(words).folder).expanduser()
    page = page_of(Study.of(folder))
    write_atomically(writable_folder("report", folder) / REPORT_FILE, page)
    print(folder / REPORT_FILE)
    return SUCCESS
