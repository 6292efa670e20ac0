"""Tables of assumptions in the layouts of publishers. Every figure here is made up."""

import csv
import io
import itertools
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import alportfolio as alp
from alportfolio._base.notices import collected_warnings

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")

EXAMPLE = Path(__file__).parents[2] / "data" / "assumptions.csv"
NAMES = ["US equity", "Absolute return", "Bonds"]
MEAN = [0.08, 0.05, 0.04]
STD = [0.16, 0.07, 0.05]
CORRELATION = [[1, 0.6, -0.1], [0.6, 1, 0.2], [-0.1, 0.2, 1]]
RETURNS = "Asset,Arithmetic return,Volatility\nUS equity,8,16\nAbsolute return,5,7\nBonds,4,5\n"
MATRIX = "US equity,1\nAbsolute return,0.6,1\nBonds,-0.1,0.2,1\n"
BESIDE = """Asset,Arithmetic return,Volatility,1,2,3
US equity,8%,16%,1
Absolute return,5%,7%,0.6,1
Bonds,4%,5%,-0.1,0.2,1
"""
STAIRCASE = """,2031 assumptions
,Compound Return 2030 (%),,,,,U.S. Inflation,US equity,Absolute return,Bonds
,Annualized Volatility (%)
,Arithmetic Return 2031 (%)
,Compound Return 2031 (%)
FIXED,U.S. Inflation,2.5,2.51,1.5,2.4,1,US equity
EQUITIES,US equity,6.83,8,16,7,0.1,1,Absolute return
,Absolute return,4.77,5,7,4.9,0.1,0.6,1,Bonds
,Bonds,3.88,4,5,3.5,-0.2,-0.1,0.2,1
"""
HORIZONS = f""",,10-Year,,20-Year,,
,Asset class,Arith.,Geom.,Arith.,Geom.,St. Dev.
1,US equity,7%,5.8%,8%,6.8%,16%
2,Absolute return,4%,3.8%,5%,4.8%,7%
3,Bonds,3%,2.9%,4%,3.9%,5%

{MATRIX}"""
LAYOUTS = {
    "beside": BESIDE,
    "staircase": STAIRCASE,
    "below": RETURNS + "\nCorrelations\n,US equity,Absolute return,Bonds\n" + MATRIX,
    "no gap": RETURNS + MATRIX,
    "no names": RETURNS + "\n1\n0.6,1\n-0.1,0.2,1\n",
    "numbers": RETURNS + "\n,1,2,3\n1,1\n2,0.6,1\n3,-0.1,0.2,1\n",
    "names on top": RETURNS + "\nBonds,US equity,Absolute return\n1\n-0.1,1\n0.2,0.6,1\n",
    "matrix first": MATRIX + "\n" + RETURNS,
    "other order": RETURNS + "\nBonds,100,-10,20\nU.S. Equity,,100,60\nAbsolute return*,,,100\n",
    "other columns": RETURNS + ",Bonds,US equity,Absolute return\n"
    "US equity,-0.1,1,0.6\nAbsolute return,0.2,0.6,1\nBonds,1,-0.1,0.2\n",
    "no diagonal": RETURNS + ",US equity,Absolute return,Bonds\n"
    "US equity,-\nAbsolute return,0.6,-\nBonds,-0.1,0.2,-\n",
    "short names": RETURNS + "\n,USE,AR,B\nUS Eq,1\nAbs Ret,0.6,1\nBnd,(0.1),0.2,1\n",
    "no headings": BESIDE.partition("\n")[2],
    "decimal commas": BESIDE.replace(",", ";").replace(".", ",").replace("%", ",0 %"),
    "semicolons in notes": BESIDE + "Net; nominal.\nAnnual; made up.\n",
    "side by side": """Asset,Return,Risk,,,Bonds,US equity,Absolute return
US equity,0.08,0.16,,Bonds,1
Absolute return,0.05,0.07,,US equity,-0.1,1
Bonds,0.04,0.05,,Absolute return,0.2,0.6,1
""",
    "groups": """Projections, 2031-2040
,,Projected return,,,Projected risk,
Asset class,Index,1-year arithmetic,10-year geometric*,Real,Standard deviation,Projected yield
Equities
US equity (1),Broad 3000,8.00%,6.80%,4.3%,16.00%,2%
Alternatives
Absolute return2,Funds of funds,5.00%,4.80%,2.3%,7.00%*,0%

Fixed income
Bonds¹,Aggregate,4.00%,3.90%,1.4%,5.00%,4%
Inflation,CPI-U,,2.5%,,1.6%,
2 Net of fees.
Source: nobody, 2031

Correlation
"""
    + MATRIX,
    "cash between": """Asset,Return,Risk,A,B,C,D
US equity,8,16,1
Cash,3,0,0,1
Absolute return,5,7,0.6,0,1
Bonds,4,5,-0.1,0,0.2,1
""",
    "cash first": BESIDE.replace("US equity", "Cash,3%,0%\nUS equity"),
}


def read(text, **options):
    return alp.read_assumptions(io.StringIO(text), **options)


def workbook(path, sheets):
    def typed(cell):
        try:
            return float(cell.rstrip("%")) / (100 if "%" in cell else 1)
        except ValueError:
            return cell or None

    book = openpyxl.Workbook()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row in csv.reader(text.splitlines()):
            sheet.append([typed(cell) for cell in row])
    book.save(path)
    return path


def check(found):
    assert found.mean.index.tolist() == NAMES
    np.testing.assert_allclose(found.mean, MEAN)
    np.testing.assert_allclose(found.cov, np.outer(STD, STD) * CORRELATION)


def of_matrix(matrix, std=None, **options):
    std = [0.1] * len(matrix) if std is None else std
    rows = (f"A{n},5%,{std[n]:%},{','.join(map(str, row))}" for n, row in enumerate(matrix))
    return read("Asset,Arithmetic return,Risk\n" + "\n".join(rows), **options)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout(name):
    check(read(LAYOUTS[name]))


def test_workbooks(tmp_path):
    check(alp.read_assumptions(workbook(tmp_path / "a.xlsx", {"A": STAIRCASE})))
    check(alp.read_assumptions(workbook(tmp_path / "b.xlsx", {"A": MATRIX, "B": RETURNS})))
    path = workbook(tmp_path / "c.xlsx", {"EUR": BESIDE.replace("8%", "9%"), "USD": BESIDE})
    with pytest.raises(alp.DataError, match=r"2 tables.*--assumptions-table.*EUR.*USD"):
        alp.read_assumptions(path)
    for table in (2, "2", "usd"):
        check(alp.read_assumptions(path, table=table))


def test_a_choice_of_horizon():
    with pytest.raises(alp.DataError, match=r"20-Year Geom.*--assumptions-column"):
        read(HORIZONS)
    check(read(HORIZONS, column="20-year"))
    assert read(HORIZONS, column="10", compound=True).compound_mean.iloc[0] == pytest.approx(0.058)
    assert read(STAIRCASE, compound=True).compound_mean.iloc[0] == pytest.approx(0.0683)


def test_the_example():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = alp.read_assumptions(EXAMPLE)
        alp.optimize(alp.AsymmetricLaplace.from_moments(found.mean, found.cov))
    assert (found.cash_name, found.cash_rate, len(found.mean)) == ("Cash", 0.03, 8)
    assert found.compound_mean["Real estate"] == pytest.approx(0.062)
    assert found.repairs.empty
    assert "Cash earns 0.03" in repr(found)
    mean = found.mean
    mean.iloc[0] = 9
    assert found.mean.iloc[0] < 1
    with pytest.raises(AttributeError):
        found.mean = mean


@pytest.mark.parametrize(
    ("heading", "footnote", "options", "compound", "warning"),
    [
        ("Return", "", {}, False, "does not say"),
        ("Return", "", {"compound": False}, False, ""),
        ("Return", "", {"compound": True}, True, ""),
        ("Return (geometric)", "", {}, True, ""),
        ("Annualised return", "", {}, True, ""),
        ("Annualised return", "", {"compound": False}, False, ""),
        ("Annualized arithmetic return", "", {}, False, ""),
        ("Return", "Returns are geometric.", {}, True, "line 5 says"),
        ("Return", "Returns are not geometric.", {}, False, "does not say"),
        ("Real compound return", "", {}, True, "nominal"),
    ],
)
def test_compound_or_arithmetic(heading, footnote, options, compound, warning):
    with collected_warnings() as said:
        found = read(BESIDE.replace("Arithmetic return", heading) + footnote, **options)
    np.testing.assert_allclose(found.compound_mean if compound else found.mean, MEAN)
    assert len(said) == bool(warning)
    assert warning in " ".join(map(str, said))
    assert warning in " ".join(found.notes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BESIDE.replace("5%,7%", ",7%"), "line 3, the return of Absolute return is missing"),
        (BESIDE.replace("5%,7%", "4-6%,7%"), "line 3.*no number"),
        (BESIDE.replace("-0.1,", ","), "line 4, the correlation of Bonds with US equity"),
        (BESIDE.replace("-0.1,", ""), "line 4"),
        (BESIDE.replace("0.6", "6"), "line 3.*between -1 and 1"),
        (BESIDE.replace("0.6", "0,6"), "line 3"),
        (BESIDE.replace("0.2,1", "0.2,0.9"), "line 4"),
        (BESIDE.replace("8%", "8"), "line 2.*percentage or a fraction"),
        (BESIDE.replace("16%", "-16%"), "line 2.*between"),
        (BESIDE.replace("Bonds", "US Equity"), "line 2 and again on line 4"),
        (BESIDE.replace("Bonds", ""), "line 4.*no name"),
        (BESIDE + "Gold,3%,15%", r"Gold \(line 5\)"),
        (BESIDE + "Gold,tbd,tbd", "line 5.*no number"),
        (BESIDE + "Cash,3%,0\nBills,3%,0", "only one line"),
        (BESIDE.replace(",1,2,3", ",Bonds,AR,US equity"), "line 1.*headed 'Bonds'"),
        (LAYOUTS["other columns"].replace("1,0.6", "1,0.5"), "not symmetric.*line 6.*line 7"),
        (RETURNS + "\n" + MATRIX.replace("Bonds", "Loans"), "line 8.*'Loans'"),
        (RETURNS + "\n1\n0.6,1", "2 rows and no names"),
        (RETURNS + "\n" + MATRIX + "\n" + MATRIX, "2 correlation matrices"),
        (RETURNS.replace("\n", ",3\n").replace("ty,3", "ty") + MATRIX, "under no heading"),
        (LAYOUTS["side by side"].replace("Bonds,0.04", ",0.04"), "line 4.*no name"),
        (LAYOUTS["names on top"].replace("Bonds,US", "US"), "same assets and names"),
        (RETURNS, "no correlation matrix"),
        (MATRIX, "Return and Volatility"),
        (STAIRCASE.replace("Arithmetic", "Expected"), "stacked|Several"),
        ("Asset,Return,Risk\nA,0.07,16,1\nB,0.04,5,0,1", "other unit"),
    ],
)
def test_what_is_ambiguous_is_refused(text, words):
    with pytest.raises(alp.DataError, match=words):
        read(text)


def test_a_footnote_beneath_the_matrix_speaks_of_the_returns():
    found = read(RETURNS.replace("Arithmetic ", "") + MATRIX + "All returns are compound.")
    np.testing.assert_allclose(found.compound_mean, MEAN)


def test_a_line_that_has_lost_a_cell_is_doubted():
    with collected_warnings() as said:
        read(LAYOUTS["groups"].replace("6.80%,", ""))
    assert any("Only line 5 has nothing under" in str(warning) for warning in said)


def test_an_option_may_not_contradict_a_heading():
    with pytest.raises(alp.DataError, match="--compound"):
        read(BESIDE, compound=True)


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_forms_gives_back_its_figures(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 9)
    names = [f"Class {letter}" for letter in "ABCDEFGH"[:count]]
    correlation = np.corrcoef(rng.normal(size=(count, 40))).round(2)
    mean = rng.uniform(0.01, 0.1, count).round(4)
    std = rng.uniform(0.03, 0.3, count).round(4)
    form = rng.choice(["{:.2%}", "{:.4f}", "bare"])
    half = [np.tril, np.triu, np.asarray][rng.integers(3)](np.ones((count, count)))
    beside = rng.random() < 0.5
    order = np.arange(count) if beside else rng.permutation(count)
    top = [[names[n] for n in order], [str(n + 1) for n in range(count)], []][rng.integers(3)]
    cells = np.where(half, correlation[np.ix_(order, order)].astype(str), "").tolist()

    def figure(value):
        return f"{100 * value:.2f}" if form == "bare" else form.format(value)

    rows = [["Asset", "Return", "Risk"]]
    rows += [[name, figure(m), figure(s)] for name, m, s in zip(names, mean, std, strict=True)]
    if beside:
        rows = [row + more for row, more in zip(rows, [top, *cells], strict=True)]
    if cash := rng.random() < 0.5:
        rows.insert(rng.integers(1, count + 2), ["Cash", figure(0.02), figure(0)])
    if not beside:
        rows += [[], ["", *top], *([names[n], *row] for n, row in zip(order, cells, strict=True))]
    text = "\n".join(map(",".join, [["A title"], *rows, ["Source: nobody"]]))
    found = read(text.replace(",", ";").replace(".", ",") if rng.random() < 0.5 else text)
    assert found.mean.to_dict() == pytest.approx(dict(zip(names, mean, strict=True)))
    np.testing.assert_allclose(found.cov, correlation * np.outer(std, std), atol=1e-15)
    assert found.cash_rate == (0.02 if cash else None)


def test_a_lognormal_return_with_our_mean_compounds_at_the_stated_rate():
    found = read("Asset,Compound return,Risk\nShares,6%,30%")
    mean = found.mean.iloc[0]
    spread = np.log1p((0.3 / (1 + mean)) ** 2) ** 0.5
    growth = 1.06 * np.exp(spread * np.random.default_rng(0).normal(size=2_000_000))
    assert (growth.mean() - 1, growth.std()) == pytest.approx((mean, 0.3), abs=6e-4)


def test_periods_compound_to_the_year():
    year = alp.read_assumptions(EXAMPLE)
    for count in (2.5, 252, 4):
        period = year.per_period(count)
        moments = [x.cov + np.outer(1 + x.mean, 1 + x.mean) for x in (period, year)]
        np.testing.assert_allclose(moments[0] ** count, moments[1], rtol=1e-12)
        np.testing.assert_allclose((1 + period.mean) ** count, 1 + year.mean, rtol=1e-12)
        assert (1 + period.cash_rate) ** count == pytest.approx(1.03)
        assert period.repairs.empty
    model = alp.AsymmetricLaplace.from_moments(period.mean, period.cov)
    years = (1 + model.sample(800_000, seed=0).to_numpy()).reshape(-1, 4, 8).prod(axis=1) - 1
    np.testing.assert_allclose(years.mean(axis=0), year.mean, atol=0.0015)
    np.testing.assert_allclose(np.cov(years.T), year.cov, atol=5e-4)
    with pytest.raises(alp.DataError, match="already"):
        period.per_period(12)


def test_correlations_that_no_periods_compound_to():
    arguments = [[1, -0.97], [-0.97, 1]], [0.4, 0.4]
    with pytest.raises(alp.DataError, match=r"A0, A1.*--repair"):
        of_matrix(*arguments).per_period(12)
    with pytest.warns(alp.DataWarning, match="nearest"):
        month = of_matrix(*arguments, repair=True).per_period(12)
    assert month.repairs["given"].iloc[0] < -1 < month.repairs["used"].iloc[0]
    alp.Gaussian.from_moments(month.mean, month.cov)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1], [0, 1], [0.9, 0, 1], [0.9, 0, -0.5, 1]], "of A0, A2, A3 cannot hold together"),
        ([[1], [0.3, 1], [1, 0.3, 1]], "A0 and A2.*repeats"),
        ([[1], [0, 1], [0.71, 0.71, 1]], "Rounding to 2 decimals"),
        ([[1], [0, 1], [0.6, 0.8, 1]], "exact mix"),
    ],
)
def test_the_cause_of_an_impossible_matrix(matrix, words):
    with pytest.raises(alp.DataError, match=words + ".*--repair"):
        of_matrix(matrix)
    with pytest.warns(alp.DataWarning, match=words + ".*most of all"):
        found = of_matrix(matrix, repair=True)
    alp.Gaussian.from_moments(found.mean, found.cov)


@pytest.mark.filterwarnings("ignore:\\s*Maximum iteration")
@pytest.mark.parametrize("seed", range(5))
def test_the_repair_is_the_nearest_and_the_conflict_the_smallest(seed):
    corr_nearest = pytest.importorskip("statsmodels.stats.correlation_tools").corr_nearest
    lower = np.tril(np.random.default_rng(seed).uniform(-0.7, 0.7, (7, 7)).round(2), -1)
    given = lower + lower.T + np.eye(7)
    found = of_matrix(given, repair=True)
    np.testing.assert_allclose(found.correlation, corr_nearest(given, 1e-4, n_fact=50), atol=1e-4)
    for pair, move in found.repairs.iterrows():
        assert move["used"] == found.correlation.loc[pair]
        assert move["given"] == pd.DataFrame(given, *found.cov.axes).loc[pair]
    subsets = (s for size in range(2, 8) for s in itertools.combinations(range(7), size))
    fewest = next(s for s in subsets if np.linalg.eigvalsh(given[np.ix_(s, s)])[0] < 0)
    with pytest.raises(alp.DataError, match=rf"of A\d(, A\d){{{len(fewest) - 1}}} cannot"):
        of_matrix(given)
