"""The real data that the benchmarks read, from a folder given on the command line."""

import warnings
from pathlib import Path

import alportfolio as alp


def prices(folder, name, **options):
    """The file under `folder` whose name starts with `name`."""
    found = sorted(Path(folder).rglob(f"{name}*"))
    if not found:
        raise SystemExit(f"{folder} holds no file named {name}*. See docs/benchmarks.md.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", alp.DataWarning)
        return alp.read_prices(found[0], **options)


def large_stocks(folder):
    """Returns of the 352 stocks of `us_large` that have a complete history."""
    return alp.to_returns(prices(folder, "us_large").dropna(axis=1))


def panels(folder):
    """The name and returns of both samples, and of every panel of prices in the folder."""
    for name in ("stocks", "currencies"):
        yield name, alp.to_returns(alp.load_sample(name))
    for path in sorted(Path(folder).glob("panels/*.csv*")):
        if not path.name.partition(".")[0].endswith(("_volume", "_sectors", "_membership")):
            yield path.name.partition(".")[0], alp.to_returns(alp.read_prices(path))
