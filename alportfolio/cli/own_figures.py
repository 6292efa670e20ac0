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
from alportfolio.cli.positions import pairs_in
from alportfolio.cli.terms.by_date import require_fractions, spellings, table_in, typical_size
from alportfolio.errors import DataError
from alportfolio.io.assumptions import lognormal
from alportfolio.io.assumptions.expected import read_expected_returns
from alportfolio.io.assumptions.views import read_views
from alportfolio.models.static.views import View
from alportfolio.panel.time.dated import RowRules, by_date
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.outlook import Outlook
from alportfolio.workflow.plan import known_today


def with_returns(outlook: Outlook, given: Any, dataset: Dataset, compound: bool | None) -> Outlook:
    """`compound` is the user's word on which kind they are."""
    if given is None:
        return outlook
    what = "--expected-returns"
    if (table := table_in(given, what, dataset)) is not None:
        return _with_forecasts(outlook, table, dataset, compound)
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
    annual = annual.rename(spellings(annual.index, assets))
    rates = (
        pd.Series(lognormal.rate_per_period(annual.to_numpy(float), year), annual.index)
        if compound
        else annual / year
    )
    is_cash = (rates.index.str.lower() == CASH) & ~rates.index.isin(assets)
    own = rates[rates.index.isin(assets)]
    priced = () if dataset.prices is None else dataset.prices.columns
    others = rates.index[~is_cash].difference([*assets, *dataset.left_out, *priced], sort=False)
    if len(others) and (own.empty or not _is_a_file(given)):
        raise DataError(f"{what}: unknown asset {others[0]!r}. {suggestion(others[0], assets)}")
    if own.empty:
        raise DataError(f"{what} has a return for none of the assets in use, {listing(assets)}.")
    if len(others):
        warn(f"{what}: the data has no {listing(others)}, so that return is not used.")
    if outlook.are_compound == bool(compound):  # Those of a saved model.
        own = pd.concat([own, outlook.returns.drop(own.index, errors="ignore")])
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


def _with_forecasts(
    outlook: Outlook, annual: pd.DataFrame, dataset: Dataset, compound: bool | None
) -> Outlook:
    what = "--expected-returns"
    if compound:
        raise DataError(f"{what} by date must be arithmetic means, so leave out --compound.")
    require_fractions(typical_size(annual), what)
    warn(Note("Your annual expected returns are taken as arithmetic means."))
    year = dataset.periods_per_year
    rules = RowRules(if_blank="its fitted mean is used", if_unnamed="its fitted mean is used")
    forecasts = by_date(annual / year, what, rules)
    today = known_today(forecasts, dataset.history)
    return replace(outlook, returns=today, by_date=forecasts, are_compound=False, year=year)


def views_in(given: Any, dataset: Dataset) -> tuple[View, ...]:
    if given is None:
        return ()
    if _is_a_file(given):
        entries = [
            {
                "assets": pd.Series(weights).rename(
                    spellings(pd.Index(weights), dataset.returns.columns)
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
    warn(Note("The views are taken as annual arithmetic means."))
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
