"""Workbooks: both forms of the format, cells without values, and the limits."""

import datetime
import io
import re
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

import alportfolio as alp
from alportfolio._base.notices import Log
from alportfolio.io.files import limits
from alportfolio.io.files.sources import Source
from alportfolio.io.files.workbooks import workbook_grids

PRICES = alp.load_sample("stocks")[["JPM", "KO"]].iloc[-40:]
SHEET = "xl/worksheets/sheet1.xml"
STRINGS = "xl/sharedStrings.xml"
TYPES = "[Content_Types].xml"


def book(first_row=1, **options):
    workbook = openpyxl.Workbook(**options)
    for _ in range(first_row - 1):
        workbook.active.append([])
    workbook.active.append(["Date", *PRICES])
    for day, row in PRICES.iterrows():
        workbook.active.append([day.to_pydatetime(), *row])
    return workbook


def saved(workbook, edit=lambda parts: parts):
    """`edit` takes and gives the text of the archive's parts, by name."""
    plain = io.BytesIO()
    workbook.save(plain)
    with zipfile.ZipFile(plain) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    edited = io.BytesIO()
    with zipfile.ZipFile(edited, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in edit(parts).items():
            archive.writestr(name, text)
    return io.BytesIO(edited.getvalue())


def replacing(pattern, new):
    return lambda parts: parts | {SHEET: re.sub(pattern, new, parts[SHEET])}


def with_cells(xml, strings=""):
    """A workbook whose sheet has just these rows."""
    space = f'xmlns="{SHEET_MAIN_NS}"'
    sheet = f"<worksheet {space}><sheetData>{xml}</sheetData></worksheet>"
    own = {SHEET: sheet, STRINGS: f"<sst {space}>{strings}</sst>"}
    listed = f'<Override PartName="/{STRINGS}" ContentType="{SHARED_STRINGS}"/></Types>'

    def edit(parts):
        return parts | own | {TYPES: parts[TYPES].replace("</Types>", listed)}

    return saved(book(), edit)


def cells_of(file):
    (grid,) = workbook_grids(Source("book", lambda: file), Log())
    return grid.cells.tolist()


def assert_read(file):
    prices = alp.read_prices(file)
    assert prices.index.equals(PRICES.index)
    assert prices.to_dict("list") == PRICES.to_dict("list")


def as_strict(parts):
    def renamed(text):
        return re.sub(
            r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006",
            r"purl.oclc.org/ooxml/\1",
            text,
        )

    return {name: renamed(text) for name, text in parts.items()}


@pytest.mark.parametrize("iso_dates", [False, True])
def test_a_strict_workbook_is_read(iso_dates):
    assert_read(saved(book(iso_dates=iso_dates), as_strict))


@pytest.mark.parametrize(
    "edit",
    [
        replacing(r' r="\w+"', ""),
        replacing(r'<row r="(\d+)"', r'<row r="\1.0"'),
        lambda parts: replacing("xmlns=", "xmlns:x=")(replacing("<(/?)", r"<\1x:")(parts)),
        replacing("><", ">\n  <"),
    ],
    ids=["no places", "rows as floats", "prefixes", "indented"],
)
def test_other_writers_xml_is_read(edit):
    assert_read(saved(book(), edit))


def test_dates_may_count_from_1904():
    workbook = book()
    workbook.epoch = MAC_EPOCH
    assert_read(saved(workbook))


def test_each_kind_of_value():
    workbook = openpyxl.Workbook()
    workbook.active.append([" a & b ", 7, 0.5, True, "#N/A", datetime.time(9, 30), 1e99])
    workbook.active["G1"].number_format = "yyyy-mm-dd"
    assert cells_of(saved(workbook)) == [
        ["a & b", "7", "5.00000000000000000e-01", "True", "#N/A", "09:30:00", "#VALUE!"]
    ]


def test_a_text_is_its_runs_without_the_phonetic_guide():
    runs = '<r><t>日</t></r><r><t>経</t></r><rPh sb="0" eb="2"><t>ニッケイ</t></rPh>'
    row = f'<row><c t="s"><v>1</v></c><c t="inlineStr"><v>0</v><is>{runs}</is></c></row>'
    assert cells_of(with_cells(row, f"<si><t/></si><si>{runs}</si>")) == [["日経", "日経"]]


def test_a_formatted_blank_keeps_its_place():
    assert cells_of(with_cells('<row><c r="B1" s="0"/><c><v>5</v></c></row>')) == [["", "", "5"]]


def test_a_workbook_without_a_sheet_says_so():
    def unlisted(parts):
        return parts | {"xl/workbook.xml": re.sub("<sheet .*?>", "", parts["xl/workbook.xml"])}

    def lost(parts):
        return {name: text for name, text in parts.items() if name != SHEET}

    with pytest.raises(alp.DataError, match=r"has no sheet of cells\.$"):
        alp.read_prices(saved(book(), unlisted))
    with pytest.raises(alp.DataError, match=r"has no sheet of cells.*lost the sheet Sheet"):
        alp.read_prices(saved(book(), lost))


@pytest.mark.parametrize("formula", [False, True])
def test_formatted_blanks_take_no_room(formula):
    workbook = book()
    for place in ("XFD1048576", "A900000", *(f"XFD{row}" for row in range(1, 500))):
        workbook.active[place].number_format = "0.00"
    file = saved(workbook, replacing(r'(<c r="B2"[^>]*>)', r"\1<f>1+1</f>" if formula else r"\1"))
    tracemalloc.start()
    try:
        assert_read(file)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_lines_are_the_sheets_own_rows():
    workbook = book(first_row=1000)
    workbook.active["XFD7"].number_format = "0.00"
    workbook.copy_worksheet(workbook.active)
    with pytest.raises(alp.DataError, match=r"Sheet \(line 1001\)"):
        alp.read_prices(saved(workbook))


@pytest.mark.parametrize("value", ["<v></v>", "<v>0</v>"])
def test_a_formula_without_a_saved_value_is_named(value):
    edit = replacing(r'<c r="C5".*?</c>', f'<c r="C5"><f>B5</f>{value}</c>')
    with pytest.warns(alp.DataWarning, match="1 formula.*Sheet!C5"):
        assert pd.isna(alp.read_prices(saved(book(), edit))["KO"].iloc[3])


@pytest.mark.parametrize("place", ["XFD1048576", "Z1048576", "XFD2000"])
def test_a_value_in_a_far_cell_is_named(place):
    workbook = book()
    workbook.active[place] = "x"
    with pytest.raises(alp.DataError, match=f"too large.*Sheet!{place}.*20,000,000"):
        alp.read_prices(saved(workbook))


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MOST_SHEET_BYTES", "bytes of sheets"),
        ("MOST_STRING_BYTES", "bytes of shared strings"),
        ("MOST_PART_BYTES", "bytes of styles"),
    ],
)
def test_each_part_has_a_limit(limit, message, monkeypatch):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(alp.DataError, match=f"too large.*{message}.*limit is 10"):
        alp.read_prices(with_cells("", "<si><t>a</t></si>"))


def test_a_shared_string_counts_wherever_it_stands(monkeypatch):
    monkeypatch.setattr(limits, "MOST_SHEET_BYTES", 50_000)
    file = with_cells('<row><c t="s"><v>0</v></c></row>' * 100, f"<si><t>{'a' * 1000}</t></si>")
    with pytest.raises(alp.DataError, match="100,000 characters"):
        alp.read_prices(file)
