"""The optional dependencies, the docs and the notebooks."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import alportfolio as alp
from alportfolio._base import slips
from tests.released import surface

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A filter would not do: a backtest gathers its warnings, and an example may set its own filters.
NO_SLIPS = """
import alportfolio._base.slips

def refuse(slip):
    raise slip

alportfolio._base.slips.warn = refuse
"""


@pytest.mark.slow
def test_import_is_light_and_nothing_needs_the_extras(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys("skfolio sklearn arch polars dask pypfopt mpmath".split()))
import alportfolio as alp
assert not {"cvxpy", "matplotlib", "scipy.stats", "typer"} & set(sys.modules)
prices = alp.load_sample("currencies").iloc[-200:, :3]
alp.report(prices, constraints=[alp.Leverage(1)])
alp.Garch().fit(alp.to_returns(prices)["USD"])
import alportfolio.interop.arch
"""
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stderr.endswith("This adapter needs arch: install the 'arch' extra.\n"), (
        result.stderr
    )


def test_the_api_page_covers_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = {
        name: getattr(module, name)
        for module in (alp, alp.laws, alp.plot, alp.backtest)
        for name in module.__all__
    }
    members = {
        m
        for value in names.values()
        if isinstance(value, type) and not issubclass(value, Exception)
        for m in dir(value)
    }
    wanted = {name for name in {*names, *members} if name[0] != "_"} - {"count", "index"}
    assert not wanted - set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`", page))))


def test_help_has_something_to_say_of_every_public_name():
    for path, value in surface.public_objects().items():
        assert value.__doc__, path
        assert not value.__doc__.startswith(f"{value.__name__}("), path  # A dataclass's own.
        for name in (
            surface.members(value) if "interop" not in path and isinstance(value, type) else ()
        ):
            member = getattr(value, name, None)
            if inspect.isroutine(member) or isinstance(member, property):
                assert inspect.getdoc(member), (path, name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_pages_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    alp.load_sample("stocks").iloc[-1000:].to_csv("prices.csv")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    monkeypatch.setattr(slips, "warn", slips.warn)  # To be put back after the page.
    exec(NO_SLIPS + code, {"__name__": "example"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_run_and_are_committed_with_outputs(path):
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(NO_SLIPS))
    nbclient.execute(notebook, cwd=path.parent, timeout=300)
