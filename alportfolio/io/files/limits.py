"""The largest input that the readers accept."""

from alportfolio.errors import DataError

MOST_ASSETS = 10_000
# Room for every asset with several fields, as in a multi-row header.
MOST_COLUMNS = 8 * MOST_ASSETS
MOST_FILES = MOST_ASSETS
MOST_CELLS = 120_000_000
MOST_BYTES = 4 * 2**30


def require_within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DataError(
            f"The input is too large: it has at least {count:,} {what}, and the limit is "
            f"{limit:,}. Split it, or keep fewer assets or dates."
        )
