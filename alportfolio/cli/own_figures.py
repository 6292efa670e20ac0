"""Annual expected returns and views, from a flag, a file or a mandate's table."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.findings import Note, UnitSlip
from alportfolio._base.labels import CASH, listing, suggestion
from alportfolio._base.notices import warn
from alportfolio._base.slips import Checked
from alportfolio._base.spellings import spelling_key
from alportfolio.cli.positions import pairs_in
from alportfolio.errors import DataError
from alportfolio.io.assumptions import lognormal
from alportfolio.io.assumptions.expected import read_expected_returns
from alportfolio.io.assumptions.views import read_views
from alportfolio.models.static.views import View
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.outlook import Outlook


def with_returns(outlook: Outlook, given: Any, dataset: Dataset, compound: bool | None) -> Outlook:
    """`compound` is the user's word on which kind they are."""
    if given is None:
        return outlook
    what = "--expected-returns"
    if _is_a_file(given):
        annual, headed = read_expected_returns(given)
        if headed is not None and compound not in (None, headed):
            warn(f"{what}: the file's heading says otherwise, but your word on the kind is taken.")
        compound = headed if compound is None else compound
    else:
        pairs = pairs_in(given, what) if isinstance(given, str) else given
        annual = pd.Series({name: _annual(what, name, value) for name, value in pairs.items()})
    year = dataset.periods_per_year
    assets = dataset.returns.columns
    annual = annual.rename(_spellings(annual.index, assets))
    rates = (
        pd.Series(lognormal.rate_per_period(annual.to_numpy(float), year), annual.index)
        if compound
        else annual / year
    )
    is_cash = (rates.index.str.lower() == CASH) & ~rates.index.isin(assets)
    own = rates[rates.index.isin(assets)]
    others = rates.index[~is_cash].difference([*assets, *dataset.left_out], sort=False)
    if len(others) and (own.empty or not _is_a_file(given)):
        raise DataError(f"{what}: unknown asset {others[0]!r}. {suggestion(others[0], assets)}")
    if len(others):
        warn(f"{what}: the data has no {listing(others)}, so that return is not used.")
    if len(rest := assets.difference(own.index, sort=False)) and outlook.assumptions is None:
        warn(
            f"{what} has none for {listing(rest)}, so the fitted mean is used. That may be far "
            "from yours."
        )
    if is_cash.any():
        warn(f"{what}: the return of cash is not used. Give it as --cash-rate, to hold any.")
    kind = (
        "compound rates, and turned into arithmetic means at the model's volatilities"
        if compound
        else "arithmetic means; if they are compound rates, add --compound"
    )
    warn(Note(f"Your {len(own)} annual expected returns are taken as {kind}."))
    return replace(outlook, returns=own, are_compound=bool(compound), year=year)


def views_in(given: Any, dataset: Dataset) -> tuple[View, ...]:
    if given is None:
        return ()
    if _is_a_file(given):
        entries = [
            {
                "assets": pd.Series(weights).rename(
                    _spellings(pd.Index(weights), dataset.returns.columns)
                ),
                "value": value,
            }
            | ({} if confidence is None else {"confidence": confidence})
            for weights, value, confidence in read_views(given)
        ]
    elif isinstance(given, str):
        entries = [
            dict(
                zip(("assets", "over"), map(str.strip, name.split(" over ")), strict=False),
                value=value,
            )
            for name, value in pairs_in(given, "--views").items()
        ]
    else:
        entries = given if isinstance(given, list) else [given]
    views = tuple(_view(entry, dataset.periods_per_year) for entry in entries)
    warn(Note(f"The {len(views)} view(s) are taken as annual arithmetic means."))
    return views


def _view(entry: Any, year: float) -> View:
    keys = {*entry} if isinstance(entry, dict) else set()
    if not {"assets", "value"} <= keys <= {"assets", "value", "over", "confidence"}:
        raise DataError(
            f"[[views]] takes assets and value, and perhaps over and confidence; got {entry!r}."
        )
    return View(**entry | {"value": Checked(_annual("--views", "a view", entry["value"]) / year)})


def _is_a_file(given: Any) -> bool:
    return isinstance(given, str) and ("=" not in given or os.path.isfile(given))


def _annual(what: str, name: str, value: Any) -> float:
    rate = arguments.number(f"{what}: the return of {name}", value)
    if abs(rate) >= 1:
        raise DataError(
            f"{what}: the annual return of {name} is {rate:g}, which is {rate:.0%}. For "
            f"{rate:g}%, give {rate / 100:g}."
        )
    if 0 < abs(rate) < 0.001:
        warn(UnitSlip(f"{what}: {rate:g} for {name} is tiny. It is annual: is yours per period?"))
    return rate


def _spellings(names: pd.Index, assets: pd.Index) -> dict[str, Any]:
    """The data's own spelling of each name that differs only in how it was typed."""
    keys = pd.Series(assets, [spelling_key(str(asset)) for asset in assets])
    unique = keys[~keys.index.duplicated(keep=False)]
    found = {name: unique.get(spelling_key(name), name) for name in names if name not in assets}
    return {name: asset for name, asset in found.items() if asset not in names}
