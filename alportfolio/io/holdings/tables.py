"""Which of a file's sections are to be read."""

from functools import cached_property

from alportfolio._base.labels import listing
from alportfolio.errors import DataError
from alportfolio.io.holdings.headings import names_amounts, names_assets
from alportfolio.io.holdings.names import Assets
from alportfolio.io.holdings.sections import FileSection, continues, joined

_MOST_LISTED = 30


class Tables:
    """A table is a run of sections with the same headings. They are numbered from 1."""

    def __init__(self, sections: list[FileSection]) -> None:
        self.sections = sections

    @cached_property
    def runs(self) -> list[list[FileSection]]:
        runs: list[list[FileSection]] = []
        for section in self.sections:
            if runs and continues(runs[-1][-1], section):
                runs[-1].append(section)
            else:
                runs.append([section])
        # What stands above a sheet's first headings is no table, unless there is nothing else.
        last = {section.sheet: section for section in self.sections}
        runs = [run for run in runs if any(run[0].headings) or run[0] is last[run[0].sheet]]
        return [run for run in runs if any(section.has_numbers for section in run)]

    def named(self, wish: int | str) -> list[FileSection]:
        """By a table's number, by a title or a sheet's name, or else by part of one."""
        text = str(wish).casefold()
        numbered = [run for number, run in enumerate(self.runs, 1) if text == str(number)]
        titles = {s: (s.title.casefold(), s.sheet.casefold()) for run in self.runs for s in run}
        found = [section for section, names in titles.items() if text in names]
        found = found or [s for s, names in titles.items() if any(text in name for name in names)]
        if text.isdigit() and numbered:
            found = numbered[0]
        if not found:
            raise self.question(f"No table is called {wish!r}. ")
        return found

    def chosen(self, wish: int | str | None, assets: Assets) -> tuple[FileSection, list[str]]:
        """The one table to read, and the names of others that may have holdings too."""
        if not self.runs:
            raise DataError(
                "No holdings were found. They need a column of tickers and one of numbers."
            )
        if wish is not None:
            named = set(self.named(wish))
            runs = [parts for run in self.runs if (parts := [s for s in run if s in named])]
            runs = [run for run in runs if names_assets(run[0].headings)] or runs
            if len(runs) > 1:
                raise self.question()
            return joined(runs[0]), []
        tables = list(map(joined, self.runs))
        fitting = [t for t in tables if any(assets.labels.intersection(r) for r in t.rows.values())]
        fitting = fitting or tables
        for test in (names_amounts, names_assets):
            fitting = [table for table in fitting if test(table.headings)] or fitting
        if len(fitting) > 1:
            raise self.question()
        # Figures above the table, under headings that name no assets, are the account's own.
        later = tables[tables.index(fitting[0]) :]
        others = [
            t
            for t in tables
            if names_amounts(t.headings) and (names_assets(t.headings) or t in later)
        ]
        return fitting[0], [_name(table) for table in others if table is not fitting[0]]

    def question(self, cause: str = "") -> DataError:
        menu = "".join(
            f"\n  {number}: {_title(table) or listing(filter(None, table.headings), 4)} "
            f"(line {min(table.rows)})"
            for number, table in enumerate(map(joined, self.runs[:_MOST_LISTED]), 1)
        )
        count = "is 1 table" if len(self.runs) == 1 else f"are {len(self.runs)} tables"
        return DataError(
            f"{cause}There {count}. Keep one, or choose it with table (--holdings-table):{menu}"
        )


def _title(table: FileSection) -> str:
    return ", ".join(filter(None, (table.sheet, table.title)))


def _name(table: FileSection) -> str:
    return _title(table) or f"the one from line {min(table.rows)}"
