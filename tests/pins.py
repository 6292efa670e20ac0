"""Print pip constraints: given "oldest", the lower bounds of pyproject.toml, and otherwise none."""

import re
import sys
import tomllib
from pathlib import Path

if __name__ == "__main__" and sys.argv[1:] == ["oldest"]:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in group:
            if ">=" in requirement:
                print(re.sub(r"(\[.*\])?>=", "==", requirement))
