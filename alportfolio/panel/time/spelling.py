"""Dates as people write them."""

import calendar
import datetime as dt
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from alportfolio._base.findings import AmbiguousDates
from alportfolio._base.labels import option
from alportfolio._base.notices import Log
from alportfolio.errors import DataError

# English, French, German, Spanish, Italian, Portuguese, Dutch and Scandinavian names. Any unique
# start will do.
_MONTHS = [
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro desember",
]
_DATE_HEADINGS = """
    date dates datetime time timestamp day month year period datum fecha data tradedate opentime
    observationdate timeperiod dato dlycaldt mthcaldt дата время 日期 净值日期 日付 날짜 일자
    年月日 基準日 기준일
"""
DATE_HEADINGS = frozenset(unicodedata.normalize("NFKD", _DATE_HEADINGS).split())
_FILLERS = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|de|m|[年月日]"
)
_ISO_DAY = re.compile(
    r"(1[7-9]|2[01])\d\d-(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])([ T]([01]\d|2[0-3]):[0-5]\d:[0-5]\d)?"
)
_PLAIN_DAY = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_TIME = re.compile(
    r"(?P<day>.*?)[T ,_]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*"
    r"(?P<half>[AP]M)?\s*(?P<zone>[A-Z]{1,4})?\s*(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_COMPACT_TIME = re.compile(r"(\d{8})[T _-]+(\d\d)(\d\d)(\d\d)?(Z?)")
_NUMBER = re.compile(r"\d+([.,]\d+)?(e\+\d+)?", re.ASCII)
_YEARS = range(1700, 2200)
_EXCEL_ZERO = dt.datetime(1899, 12, 30)
# The resolution that this pandas gives to dates of its own, so that ours compare equal to them.
UNIT = pd.date_range("2000-01-01", periods=1).unit
_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, kw_only=True)
class DateOptions:
    """What settles ambiguous dates. See `read_prices`."""

    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None


class Moment(NamedTuple):
    """A clock reading, its offset from UTC if known, and the form that it was written in."""

    clock: dt.datetime
    offset: dt.timedelta | None = None
    form: str = ""


def plain(text: str) -> str:
    """Lower case, without accents."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    return "".join(c for c in decomposed if not unicodedata.combining(c))


def is_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def looks_like_date(cell: str, options: DateOptions) -> bool:
    if options.date_format:
        return _by_format(cell, options.date_format) is not None
    return bool(_ISO_DAY.fullmatch(cell)) or any(interpret(cell, order) for order in _ORDERS)


@lru_cache(maxsize=2**16)
def interpret(cell: str, order: str) -> Moment | None:
    """The cell as a date, taking three short numbers in the given order."""
    if not 4 <= len(cell) <= 60:
        return None
    try:
        moment = _from_number(cell) if is_numeric(cell) else _from_text(cell.strip("'"), order)
    except (ValueError, OverflowError):
        return None
    return moment if moment and moment.clock.year in _YEARS else None


def _from_number(cell: str) -> Moment | None:
    value = float(cell.replace(",", "."))
    digits = str(int(value))
    if value.is_integer() and len(digits) in (4, 6, 8, 12, 14) and int(digits[:4]) in _YEARS:
        if len(digits) <= 6:
            return _month_end(int(digits[:4]), int(digits[4:] or 12))
        parts = [int(digits[i : i + 2]) for i in range(4, len(digits), 2)]
        return Moment(dt.datetime(int(digits[:4]), *parts), form="YYYYMMDD")  # type: ignore[arg-type]
    if 10_000 <= value < 80_000:
        return Moment(
            _EXCEL_ZERO + dt.timedelta(seconds=round(value * 86_400)), form="Excel serials"
        )
    for unit in (1, 1e3, 1e6, 1e9):
        if 1e8 <= value / unit < 5e9:
            clock = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=value / unit)
            return Moment(clock, dt.timedelta(0), "Unix times")
    return None


def _month_end(year: int, month: int) -> Moment:
    day = calendar.monthrange(year, month)[1]
    return Moment(dt.datetime(year, month, day), form="months or years, dated by their last day")


def _from_text(cell: str, order: str) -> Moment | None:
    if compact := _COMPACT_TIME.fullmatch(cell):
        cell = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5]}"
    time = _TIME.fullmatch(cell)
    day = _day(time["day"] if time else cell, order)
    if day is None or time is None:
        return day
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"].upper() == "PM")
    clock = day.clock.replace(hour=hour, minute=int(time["minute"]))
    offset = dt.timedelta(0) if (time["zone"] or "").upper() in ("Z", "UTC", "GMT") else None
    if time["sign"]:
        offset = dt.timedelta(hours=int(time["hours"]), minutes=int(time["minutes"] or 0))
        offset *= -1 if time["sign"] == "-" else 1
    return Moment(clock + dt.timedelta(seconds=float(time["second"] or 0)), offset, day.form)


def _day(text: str, order: str) -> Moment | None:
    if is_numeric(text):
        return _from_number(text)
    if not re.fullmatch(r"\w[\w\s./,'-]*", text):
        return None
    numbers = re.findall(r"\d+", text)
    words = [w for w in re.findall(r"[^\W\d_]+", plain(text)) if not _FILLERS.fullmatch(w)]
    if len(words) > 1 or not numbers:
        return None
    if words == ["q"] and sorted(map(len, numbers)) == [1, 4]:
        quarter, year = sorted(map(int, numbers))
        return _month_end(year, 3 * quarter)
    if words:
        month = _month(words[0])
        if month is None or len(numbers) > 2:
            return None
        if len(numbers) == 1:
            return _month_end(_year(numbers[0]), month)
        day, year_text = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return Moment(dt.datetime(_year(year_text), month, int(day)))
    if len(numbers) == 2 and max(map(len, numbers)) == 4 and not re.search("[.,]", text):
        return _month_end(*sorted(map(int, numbers), reverse=True))
    if len(numbers) != 3 or "," in text:
        return None
    form = (
        ""
        if len(numbers[0]) == 4
        else {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[order]
    )
    fields = dict(zip(order if form else "ymd", numbers, strict=True))
    if max(len(fields["m"]), len(fields["d"])) > 2:
        return None
    return Moment(dt.datetime(_year(fields["y"]), int(fields["m"]), int(fields["d"])), form=form)


@lru_cache(maxsize=256)
def _month(word: str) -> int | None:
    found = [
        n for n, names in enumerate(_MONTHS, 1) if any(x.startswith(word) for x in names.split())
    ]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _year(text: str) -> int:
    """Two digits mean the latest such year that is not beyond the next."""
    if len(text) not in (2, 4):
        raise ValueError(text)
    latest = dt.date.today().year + 1
    return int(text) if len(text) == 4 else latest - (latest - int(text)) % 100


def _by_format(cell: str, date_format: str) -> Moment | None:
    try:
        moment = dt.datetime.strptime(cell, date_format)
    except (ValueError, re.error):
        return None
    return (
        Moment(moment.replace(tzinfo=None), moment.utcoffset()) if moment.year in _YEARS else None
    )


def parse_dates(cells: list[str], options: DateOptions, log: Log) -> pd.DatetimeIndex:
    """Distinct cells that all look like dates, read under one convention."""
    if not options.date_format and all(map(_PLAIN_DAY.fullmatch, cells)):
        with suppress(ValueError):
            return pd.DatetimeIndex(pd.to_datetime(cells, format="%Y-%m-%d")).as_unit(UNIT)
    if options.date_format:
        moments = [moment for cell in cells if (moment := _by_format(cell, options.date_format))]
    else:
        moments = _under_one_order(cells, options.dayfirst)
    forms = sorted({moment.form for moment in moments} - {""})
    if len(forms) > 1:
        examples = (
            next(c for c, m in zip(cells, moments, strict=True) if m.form == f) for f in forms
        )
        raise DataError(f"The dates mix forms, as in {' and '.join(map(repr, examples))}. Use one.")
    log.notes += [f"Dates were read as {form}." for form in forms]
    dates = pd.DatetimeIndex([moment.clock for moment in moments]).as_unit(UNIT)
    # Closes from several zones come once a day in each, and keep their own days.
    offsets = pd.factorize(np.array([moment.offset for moment in moments], dtype=object))[0]
    daily = all(_is_daily(dates[offsets == offset]) for offset in set(offsets.tolist()))
    if all(moment.offset is not None for moment in moments) and (options.timezone or not daily):
        utc = (dates - pd.TimedeltaIndex([moment.offset for moment in moments])).tz_localize("UTC")
        dates = utc.tz_convert(options.timezone or "UTC").tz_localize(None)
        log.notes.append(f"Times are in {options.timezone or 'UTC'}.")
    if daily and (dates != dates.normalize()).any():
        log.notes.append("There is one row a day, so times of day were dropped.")
        if (
            (dates.day_of_week == 6).any()
            and not (dates.day_of_week == 4).any()
            and moments[0].offset is not None
        ):
            log.warnings.append(
                "There are Sundays but no Fridays, so the dates may be a day early. Give the "
                f"exchange's zone, as in {option('timezone', 'Asia/Tokyo')}."
            )
    return dates.normalize() if daily else dates


def _is_daily(dates: pd.DatetimeIndex) -> bool:
    distinct = dates.unique().sort_values()
    return distinct.normalize().is_unique and (
        len(distinct) < 3 or np.median(np.diff(distinct)) >= pd.Timedelta(hours=20)
    )


def _under_one_order(cells: list[str], dayfirst: bool | None) -> list[Moment]:
    orders = _ORDERS if dayfirst is None else ("dmy" if dayfirst else "mdy",)
    valid: dict[str, list[Moment]] = {}
    misfits = []
    for order in orders:
        moments = list(takewhile(bool, (interpret(cell, order) for cell in cells)))
        if len(moments) < len(cells):
            misfits.append(cells[len(moments)])
            continue
        valid[order] = [moment for moment in moments if moment]
        if not any(moment.form.endswith("first") for moment in valid[order]):
            return valid[order]
    if not valid:
        raise DataError(
            "The dates do not fit one order of day and month: see "
            f"{' and '.join(map(repr, dict.fromkeys(misfits[:2])))}."
        )
    if "ymd" in valid and len(valid) > 1:
        # Read year first, ordinary short dates scatter over thirty years.
        spans = {
            o: max(m.clock for m in found) - min(m.clock for m in found)
            for o, found in valid.items()
        }
        if spans["ymd"] <= min(spans.values()):
            doubt = f"The date {cells[0]!r} is ambiguous: the year may come first or last."
            remedy = f"Give its form, as in {option('date_format', '%y/%m/%d')}."
            raise AmbiguousDates(f"{doubt} {remedy}", doubt=doubt, of_year=True)
        del valid["ymd"]
    if len(valid) > 1:
        for cell, first, second in zip(cells, valid["dmy"], valid["mdy"], strict=True):
            if first.clock != second.clock:
                doubt = f"The date {cell!r} is ambiguous."
                remedy = (
                    f"Give {option('dayfirst', True)} if it is {first.clock:%d %B}, or "
                    f"{option('dayfirst', False)} if it is {second.clock:%d %B}."
                )
                raise AmbiguousDates(f"{doubt} {remedy}", doubt=doubt)
    return next(iter(valid.values()))
