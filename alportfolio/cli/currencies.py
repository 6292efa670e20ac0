"""What --currencies, --rates and --base say."""

import difflib
import os
from collections.abc import Hashable
from pathlib import Path

import pandas as pd

from alportfolio._base.findings import prefixed
from alportfolio._base.labels import listing, suggestion
from alportfolio._base.notices import warn
from alportfolio._base.venues import venue_of
from alportfolio.errors import DataError
from alportfolio.io.files.options import ReadOptions
from alportfolio.io.files.vocabulary import ticker_key
from alportfolio.io.money.names import as_currency
from alportfolio.io.money.rates import Rates
from alportfolio.io.money.reading import rates_in, read_currencies
from alportfolio.io.samples import load_sample

REST = "*"


def currencies_in(text: str, assets: pd.Index, chosen: pd.Index) -> dict[Hashable, str]:
    """By ticker. Each of the `chosen` assets must have one."""
    stated = _pairs(text) if "=" in text and not os.path.isfile(text) else _from_file(text)
    codes: dict[Hashable, str] = {
        name: as_currency(cell, f"--currencies: that of {name}") for name, cell in stated.items()
    }
    rest = codes.pop(REST, None)
    others = [asset for asset in assets if asset not in codes]
    spare = [name for name in codes if name not in assets]
    if rest is not None:
        _warn_of_rest(others, spare, rest)
        return codes | dict.fromkeys(others, rest)
    if missing := [asset for asset in others if asset in chosen]:
        hint = f" {suggestion(missing[0], spare)}" if spare else ""
        raise DataError(
            f"--currencies has no currency for {listing(missing)}. Add it, or give one for all "
            f"the rest, as in '{REST}=USD'.{hint}"
        )
    return codes


def _pairs(text: str) -> dict[str, str]:
    stated: dict[str, str] = {}
    for pair in filter(str.strip, text.split(",")):
        name, _, code = map(str.strip, pair.rpartition("="))
        if not name or name in stated:
            raise DataError(
                f"--currencies: {name or code!r} needs exactly one currency, as in SAP.DE=EUR."
            )
        stated[name] = code
    return stated


def _from_file(text: str) -> dict[str, str]:
    try:
        return {str(name): cell for name, cell in read_currencies(text).items()}
    except DataError as error:
        form = "" if os.path.exists(text) else f" must be like 'SAP.DE=EUR,{REST}=USD', or a file"
        raise prefixed(error, f"--currencies{form}: ") from None


def _warn_of_rest(others: list[Hashable], spare: list[Hashable], rest: str) -> None:
    """A ticker that is misspelt or forgotten would take the rest's currency unnoticed."""
    keys = {ticker_key(str(name)): name for name in spare}
    stems = {key.partition(" ")[0]: name for key, name in keys.items()}
    doubts = []
    for asset in others:
        key = ticker_key(str(asset))
        # A long list is a catalogue, in which some ticker is always near.
        near = difflib.get_close_matches(key, keys, 1, 0.75) if len(keys) <= 20 else []
        twin = keys[near[0]] if near else keys.get(key, stems.get(key.partition(" ")[0]))
        if twin is not None:
            doubts.append(f"{asset} (the list has {twin})")
        elif (venue := venue_of(asset)) and venue.currency != rest:
            doubts.append(f"{asset} (its exchange quotes {venue.currency})")
    if doubts:
        warn(
            f"--currencies: {REST}={rest} was applied to {listing(doubts, 4)}. Give its currency "
            "by name, spelt as in the prices."
        )


def rates_from(paths: list[Path], options: ReadOptions) -> tuple[Rates, list[str]]:
    """The rates and notes on them. The prices' `options` serve only if the file is ambiguous."""
    is_sample = paths == [Path("sample")] and not paths[0].exists()
    source = load_sample("currencies") if is_sample else paths
    spelling = ReadOptions(
        dayfirst=options.dayfirst,
        date_format=options.date_format,
        decimal=options.decimal,
        encoding=options.encoding,
    )
    try:
        try:
            rates, notes = rates_in(source, ReadOptions())
        except DataError:
            if spelling == ReadOptions():
                raise
            rates, notes = rates_in(source, spelling)
    except DataError as error:
        raise prefixed(error, "--rates: ") from None
    return rates, [f"--rates: {note}" for note in notes]
