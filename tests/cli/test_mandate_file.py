"""A mandate file that would lose a limit in silence."""

import pytest
from typer.testing import CliRunner

from alportfolio.cli.app import app


@pytest.mark.parametrize(
    ("text", "words"),
    [("# To do\n", "is empty"), ("max_weight = 0.3\nmax-weight = 0.9", "max_weight twice")],
)
def test_it_says_so(text, words, tmp_path):
    path = tmp_path / "mandate.toml"
    path.write_text(text)
    flags = ["--sample", "stocks", "--assets", "KO,PG", "--last", "100", "--mandate", str(path)]
    result = CliRunner().invoke(app, ["optimize", *flags])
    assert result.exit_code == 0
    assert words in result.stderr
