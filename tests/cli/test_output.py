from pathlib import Path
from types import SimpleNamespace

import pytest

import alportfolio as alp
from alportfolio.cli.output import Output, _print_table


@pytest.mark.parametrize("name", ["a.xlsx", "a.XLS", "a.ods", "a.parquet", "a.json", "a.csv.gz"])
def test_csv_is_refused_under_another_formats_name(name, tmp_path):
    with pytest.raises(alp.DataError, match=f"--csv writes plain text, but the name {name}"):
        Output(as_json=False, csv=tmp_path / name, plot=None).check([])


@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a.tsv", "weights", "BRK.B", "a.xlsx.csv", "-"])
def test_any_other_name_will_do(name):
    Output(as_json=False, csv=Path(name), plot=None).check([])


@pytest.mark.parametrize("terminal", ["dumb", "unknown", "xterm"])
def test_no_terminal_cuts_a_digit(terminal, monkeypatch, capsys):
    monkeypatch.setenv("TERM", terminal)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.delenv("LINES", raising=False)
    numbers = [f"{place}.123456" for place in range(10, 40)]
    cells = (["figure"] * 30, [numbers], [True] * 30)
    _print_table(SimpleNamespace(title="Wide", cells=lambda dataset: cells), None)
    assert set(numbers) <= set(capsys.readouterr().out.split())
