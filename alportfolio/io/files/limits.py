"""The largest input that the readers accept."""

from alportfolio.errors import DataError

MOST_ASSETS = 10_000
# Room for every asset with several fields, as in a multi-row header.
MOST_COLUMNS = 8 * MOST_ASSETS
MOST_FILES = MOST_ASSETS
MOST_CELLS = 120_000_000
MOST_BYTES = 4 * 2**30
# Of a workbook, unpacked: all its sheets; its shared strings; and its styles and other parts.
MOST_SHEET_BYTES = 2**30
MOST_STRING_BYTES = 256 * 2**20
MOST_PART_BYTES = 64 * 2**20
# The cells that a workbook's values may span, if fewer than one in `CELLS_PER_VALUE` is filled.
MOST_SPARSE_CELLS = 20_000_000
CELLS_PER_VALUE = 100


def require_within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DataError(
            f"The input is too large: it has at least {count:,} {what}, and the limit is "
            f"{limit:,}. Split it, or keep fewer assets or dates."
        )
