"""The layers of docs/architecture.md, held by reading the source."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

from alportfolio._moved import MOVED

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("errors", "_base", "panel", "io", "laws", "volatility", "models", "solver", "allocation"),
    *("decision", "backtest", "workflow", "plot", "reporting", "interop", "cli"),
]
# What a law offers to GARCH and to the adapters, how results print, and named tuples' methods.
SHARED = {"_shapes", "_mirror", "_moved", "_has_corner", "_sections", "_replace", "_asdict"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in (ROOT / "alportfolio").rglob("*.py")
}


def imports(module):
    """Every module of ours that it imports, inside functions and for type checking too."""
    found = set()
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, module
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
    assert not found & {f"alportfolio.{old}" for old in MOVED}, module
    return found & set(MODULES)


def folder(module):
    return module.split(".")[1]


INNER = sorted(set(MODULES) - {"alportfolio", "alportfolio.__main__", "alportfolio._moved"})


def test_a_folder_imports_only_from_those_above_it():
    for module in INNER:
        # The command prints the package's version.
        for target in imports(module) - ({"alportfolio"} if folder(module) == "cli" else set()):
            assert LAYERS.index(folder(target)) <= LAYERS.index(folder(module)), (module, target)


def test_no_files_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter({m: imports(m) for m in MODULES}).static_order())
    assert len(order) == len(MODULES)


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_a_folder_uses_only_its_own_private_names(layer):
    nodes = [node for m in INNER if folder(m) == layer for node in ast.walk(MODULES[m])]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    used = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") not in ("self", "cls")
    }
    used |= {alias.name for n in nodes if isinstance(n, ast.ImportFrom) for alias in n.names}
    assert not {name for name in used if name[0] == "_" and name[-1] != "_"} - own - SHARED


def test_no_two_classes_share_a_name():
    names = [n.name for tree in MODULES.values() for n in tree.body if isinstance(n, ast.ClassDef)]
    assert sorted(names) == sorted(set(names))


def test_no_folder_is_crowded():
    files = (path for path in (ROOT / "alportfolio").rglob("*.py") if path.stem != "__init__")
    folder, count = Counter(path.parent for path in files).most_common(1)[0]
    assert count <= 15, folder


def test_an_old_import_path_hides_no_module():
    assert not {f"alportfolio.{old}" for old in MOVED} & set(MODULES)


def test_one_assignment_to_a_line():
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Assign):
                packed = isinstance(node.targets[0], ast.Tuple) and isinstance(
                    node.value, ast.Tuple
                )
                assert len(node.targets) == 1, (module, node.lineno)
                assert not packed, (module, node.lineno)


def using(predicate):
    return {module for module, tree in MODULES.items() if any(map(predicate, ast.walk(tree)))}


def test_one_module_touches_attrs():
    def names_attrs(node):
        return "attrs" in (getattr(node, "attr", None), getattr(node, "value", None))

    assert using(names_attrs) == {"alportfolio.panel.marks"}


def test_nothing_searches_the_words_of_a_message():
    def is_message(node):
        words = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        return bool(words & {"error", "warning", "note", "message", "w"})

    def searches(node):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In | ast.NotIn):
            is_text = isinstance(getattr(node.left, "value", None), str)
            return is_text and is_message(node.comparators[0])
        methods = ("startswith", "endswith", "split", "partition", "contains")
        return isinstance(node, ast.Attribute) and node.attr in methods and is_message(node.value)

    for line in ('"NaN" not in note', '"x" in str(error)', "str(error).partition"):
        assert searches(ast.parse(line).body[0].value)
    assert not using(searches)


def test_only_custom_builds_on_the_patches():
    users = {m for m in INNER if any(".custom" in target for target in imports(m))}
    assert {m for m in users if ".custom" not in m} == {
        "alportfolio.allocation.mandate.constraints"
    }
    patching = using(lambda node: getattr(node, "module", None) == "unittest.mock")
    assert patching == {"alportfolio.allocation.custom.patches"}


def test_the_files_and_names_in_the_page_on_architecture_exist():
    page = re.sub(r"```.*?```", "", (ROOT / "docs/architecture.md").read_text("utf-8"), flags=re.S)
    for path in re.findall(r"`([\w/]+\.py)`", page):
        assert list(ROOT.glob(path)) or list((ROOT / "alportfolio").rglob(path)), path
    for name, path in re.findall(r"`[\w.]*?(\w+)` in `([\w/]+\.py)`", page):
        source = (ROOT / "alportfolio" / path).read_text("utf-8")
        assert re.search(rf"(def|class) {name}\b|^{name} =", source, re.M), (name, path)
