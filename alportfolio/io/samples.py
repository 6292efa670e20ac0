"""The price sets that ship with the package."""

from pathlib import Path

import pandas as pd

from alportfolio._base.arguments import choice

SAMPLES = ("stocks", "currencies")


def load_sample(name: str = "stocks") -> pd.DataFrame:
    """Daily prices, oldest first.

    ``"stocks"``: adjusted closes of 20 US stocks, 1990 to 2022, from the skfolio package; for
    examples and tests only. ``"currencies"``: the European Central Bank's reference rates, in
    units of each currency per euro.

    >>> load_sample("stocks").shape
    (8313, 20)
    """
    choice("name", name, SAMPLES)
    package = Path(__file__).parents[1]
    # A wheel carries the files inside the package; a checkout has them at its top.
    folder = package / "_samples" if (package / "_samples").is_dir() else package.parent / "data"
    prices = pd.read_csv(folder / f"{name}.csv.gz", index_col=0, parse_dates=True)
    return prices.rename_axis("date")
