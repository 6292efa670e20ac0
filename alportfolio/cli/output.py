"""The flags that say where results go, and the writing of them."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from alportfolio._base import arguments
from alportfolio._base.files import write_atomically
from alportfolio._base.findings import Note
from alportfolio.cli.flags import flag
from alportfolio.errors import DataError, InfeasibleError
from alportfolio.panel.time.dates import last_date
from alportfolio.reporting.figures import render
from alportfolio.reporting.sections import Section
from alportfolio.workflow.dataset import Dataset

# Programs that go by these suffixes could not read comma-separated text.
_OTHER_FORMATS = r"\.(xls.?|ods|numbers|parquet|feather|h5|pkl|json|xml|html|pdf|gz|bz2|xz|zip)"


@dataclass(frozen=True)
class Output:
    as_json: bool = flag("Print JSON, with exact fractions, in place of tables.", False, "--json")
    csv: Path | None = flag("Write the main table to this CSV file; - prints it.")
    plot: Path | None = flag("Write a plot to this .png, .svg or .pdf file.")

    def check(self, inputs: Iterable[Path] | None) -> None:
        """Fail before the work, not after it."""
        if self.plot:
            arguments.choice(
                "The plot's file type", self.plot.suffix.lower(), (".png", ".svg", ".pdf")
            )
        if self.csv and re.fullmatch(_OTHER_FORMATS, self.csv.suffix.lower()):
            raise DataError(
                f"--csv writes plain text, but the name {self.csv.name} promises a "
                f"{self.csv.suffix} file. End it in .csv."
            )
        if self.as_json and str(self.csv) == "-":
            raise DataError("--json and --csv - both print. Give --csv a file name.")
        for path in (self.csv, self.plot):
            check_target(path, inputs)

    def deliver(
        self,
        dataset: Dataset,
        sections: list[Section],
        warnings: list[Warning],
        *,
        draw: Callable[[Any], Any],
        main: pd.DataFrame | None = None,
        held: pd.Series | pd.DataFrame | None = None,
        facts: Mapping[str, Any] | None = None,
    ) -> None:
        """`main` is the table for CSV; by default the first section's. `held` is by asset.

        `facts` are more keys for JSON.
        """
        table = csv_text(sections[0].table if main is None else main) if self.csv else ""
        files: dict[Path, str | bytes] = {}
        if self.csv and str(self.csv) != "-":
            files[self.csv] = table
        if self.plot:
            files[self.plot] = render(draw, kind=self.plot.suffix.lower()[1:])
        written = [f"Wrote {write_atomically(path, content)}" for path, content in files.items()]
        notes = dataset.notes(warnings)
        owned = () if held is None else held.index[pd.DataFrame(held).any(axis=1)]
        warnings = dataset.ranked(warnings, owned)
        remarks = [remark for section in sections for remark in section.remarks]
        plain_output = self.as_json or str(self.csv) == "-"
        say(notes, stderr=plain_output)
        say((f"Warning: {warning}" for warning in warnings), stderr=True)
        if self.as_json:
            document = {"period": dataset.period, "periods_per_year": dataset.periods_per_year}
            document |= {
                "as_of": as_of(dataset),
                **(facts or {}),
                "alpha": next((s.alpha for s in sections if s.alpha), None),
                "notes": notes + remarks,
                "warnings": list(map(str, warnings)),
            }
            document |= {section.key: _records(section.table) for section in sections}
            print(json.dumps(document, indent=2, allow_nan=False))
        elif plain_output:
            if hasattr(sys.stdout, "reconfigure"):  # As the file would be, whatever the console.
                sys.stdout.reconfigure(encoding="utf-8")
            print(table, end="")
        else:
            for section in sections:
                _print_table(section, dataset)
                say(section.remarks)
        if plain_output:
            say(remarks, stderr=True)
        say(written, stderr=plain_output)


def as_of(dataset: Dataset) -> str | None:
    """The last row's date in ISO form, with its time if it has one. None without dated rows."""
    rows = dataset.returns.index
    last = last_date(rows) if len(rows) else None
    if last is None:
        return None
    return last.date().isoformat() if last == last.normalize() else last.isoformat()


def print_failure(kind: str, message: str, warnings: Iterable[Warning] = (), **fields: Any) -> None:
    """An error as JSON, so that a program that asked for JSON always has some to read."""
    document = {
        "as_of": None,
        "error": {"type": kind, "message": message, **fields},
        "warnings": [str(warning) for warning in warnings if not isinstance(warning, Note)],
    }
    print(json.dumps(document, indent=2, allow_nan=False))


def fields_of(error: Exception) -> dict[str, Any]:
    """What an infeasible mandate says beyond its message, in the library's own units."""
    if not isinstance(error, InfeasibleError):
        return {}
    return {
        "conflict": list(error.conflict),
        "moves": {name: _finite(float(move)) for name, move in error.moves.items()},
        "attainable": error.attainable and [_finite(float(mean)) for mean in error.attainable],
    }


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_target(path: Path | None, inputs: Iterable[Path] | None) -> None:
    if path is None:
        return
    if not path.expanduser().resolve().parent.is_dir():
        raise DataError(f"Cannot write {path}: there is no folder {path.parent}.")
    target = path.expanduser().resolve()
    for source in (given.expanduser().resolve() for given in inputs or ()):
        if target == source or (target.parent == source and target.suffix.lower() == ".csv"):
            raise DataError(
                f"{path} is among the input files, or would be next time. Write elsewhere."
            )


def inert(text: str) -> str:
    """Text that cannot steer a terminal."""
    return re.sub(
        r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda m: repr(m[0])[1:-1], text
    )


def say(lines: Iterable[str], *, stderr: bool = False) -> None:
    console = Console(stderr=stderr, soft_wrap=True)
    for line in lines:
        console.print(Text(inert(line)))


def _print_table(section: Section, dataset: Dataset) -> None:
    headings, rows, numeric = section.cells(dataset)
    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    needed = 0
    for place, (heading, is_number) in enumerate(zip(headings, numeric, strict=True)):
        longest = max(map(cell_len, [*heading.split(), *(inert(row[place]) for row in rows)]))
        wraps = not is_number and place > 1 and longest > 30
        width = None if wraps else max(longest, min(cell_len(heading), 9))
        table.add_column(
            Text(inert(heading)),
            justify="right" if is_number else "left",
            width=width,
            overflow="fold",
        )
        needed += (width or 30) + 2
    for row in rows:
        table.add_row(*(Text(inert(cell)) for cell in row))
    # A narrow terminal may wrap the lines, but must never cut a digit. On a dumb terminal, Rich
    # obeys a width only if it is given a height too.
    screen = Console().size
    console = Console(width=max(screen.width, needed), height=screen.height)
    console.print(Text(f"\n{section.title}", style="bold"))
    console.print(table)


def _records(table: pd.DataFrame) -> dict[str, Any]:
    """Nested by row label, then column. JSON has no NaN or infinity, so they become null."""
    document: dict[str, Any] = {}
    for label, row in zip(table.index, table.to_dict("records"), strict=True):
        *outer, inner = map(str, label if isinstance(label, tuple) else (label,))
        level = document.setdefault(outer[0], {}) if outer else document
        level[inner] = {str(column): _finite(value) for column, value in row.items()}
    return document


def csv_text(table: pd.DataFrame) -> str:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""

    def guarded(value: Any) -> Any:
        return (
            f"'{value}"
            if isinstance(value, str) and re.match(r"\s*[-=+@]|[\t\r]", value)
            else value
        )

    flat = table.reset_index(allow_duplicates=True).map(guarded).rename(columns=guarded)
    return flat.to_csv(index=False, lineterminator="\n")
