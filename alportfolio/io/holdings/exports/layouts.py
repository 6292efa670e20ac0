"""The exports that are known by their headings. layouts.toml has an entry for each."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Self

from alportfolio.io.files.vocabulary import key
from alportfolio.io.holdings.lines import Role
from alportfolio.io.holdings.sections import FileSection, Row


def place_of(wanted: str, headings: Row) -> int | None:
    """Of one heading, of the first that starts so if it ends in " *", or of a column such as #2."""
    if re.fullmatch(r"#\d+", wanted):
        return int(wanted[1:]) - 1 if int(wanted[1:]) <= len(headings) else None
    word = key(wanted)
    fits = str.startswith if wanted.endswith(" *") else str.__eq__
    return next((place for place, own in enumerate(headings) if fits(key(own), word)), None)


@dataclass(frozen=True)
class RowRule:
    """If each column's text fits its pattern, the fields are taken from these sources."""

    when: Mapping[str, re.Pattern[str]]
    fields: Mapping[str, str]

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Self:
        patterns = entry.pop("when", {})
        return cls(
            {name: re.compile(text, re.IGNORECASE) for name, text in patterns.items()}, entry
        )


@dataclass(frozen=True)
class Part:
    """One kind of section. Its first rule holds for every row."""

    section: str
    headings: list[str]
    rules: list[RowRule]

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Self:
        section = entry.pop("section", "")
        headings = entry.pop("headings", [])
        rules = entry.pop("rules", [])
        return cls(section, headings, [RowRule.of(rule) for rule in (entry, *rules)])

    @property
    def has_positions(self) -> bool:
        return self.rules[0].fields.get("role", Role.POSITION) == Role.POSITION

    def fits(self, headings: Row) -> bool:
        return all(
            any(place_of(wanted, headings) is not None for wanted in choices.split("|"))
            for choices in self.headings
        )


@dataclass(frozen=True)
class Export:
    name: str
    parts: list[Part]

    def positions_in(self, section: FileSection) -> Part | None:
        fitting = (part for part in self.parts if part.has_positions)
        return next((part for part in fitting if part.fits(section.headings)), None)


@cache
def exports() -> list[Export]:
    entries = tomllib.loads(files(__package__).joinpath("layouts.toml").read_text("utf-8"))
    return [Export(name, list(map(Part.of, parts))) for name, parts in entries.items()]


def is_known_heading(row: Row) -> bool:
    return any(part.headings and part.fits(row) for export in exports() for part in export.parts)


def export_of(sections: list[FileSection]) -> Export | None:
    filled = [section for section in sections if section.has_numbers]
    return next((export for export in exports() if any(map(export.positions_in, filled))), None)
