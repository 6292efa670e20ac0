"""The time to read holdings of 10,000 lines, over that of 1,000.

python -m benchmarks.holdings
"""

import io
import time
import warnings

import alportfolio as alp

SCHWAB = "Symbol,Description,Qty (Quantity),Price,Mkt Val (Market Value),Gain $,Asset Type"
# The headings, and the lines that are repeated with a new number each time.
SHAPES = {
    "tickers": ("Symbol,Quantity,Price,Value", "T{0},{0},1.00,{0}.00"),
    "names": ("Name,Value", "Company number {0},{0}.37"),
    "subtotals": ("Symbol,Quantity,Value", "Group x{0}\nT{0},2,10\nU{0},3,15\nTotal,,25"),
    "lots": ("Symbol,Bought,Value", "T{0},,25\nT{0},2020-01-02,10\nT{0},2021-01-02,15\n,,25"),
    "one ticker": ("Symbol,Bought,Value", "KO,2020-01-02,{0}"),
    "accounts": ("", f"Own x{{0}}\n{SCHWAB}\nT{{0}},Co,2,5,10,0,Equity\nPositions Total,,,,10,,"),
}


def seconds(heading, block, lines):
    count = lines // (block.count("\n") + 1)
    text = "\n".join([heading, *map(block.format, range(1, count + 1))])
    start = time.process_time()
    alp.read_holdings(io.StringIO(text), assets=[f"T{n}" for n in range(0, count, 2)])
    return time.process_time() - start


def main():
    warnings.simplefilter("ignore")
    for name, shape in SHAPES.items():
        few, many = (min(seconds(*shape, lines) for _ in range(3)) for lines in (1000, 10_000))
        print(f"{name}: {many:.2f} s, {many / few:.1f} times")


if __name__ == "__main__":
    main()
