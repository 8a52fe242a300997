"""The package as a whole: what it loads, how it is layered, and that its manual runs."""

import ast
import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import fpsolve as fp

ROOT = Path(__file__).parents[1]
LAYERS = ["numerics", "model", "results", "solve", "sample", "study", "neural", "cli"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_import_leaves_the_heavy_libraries_alone():
    code = "import sys, fpsolve as fp; fp.interrogate(fp.TwoState(5), 1); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "pandas", "findiff", "joblib", "tqdm", "scipy.stats", "scipy.optimize"}
    assert not heavy & set(loaded.stdout.split())


def imported_layers(source, package):
    """The package's folders that `source` imports from, in any spelling; "" for its root."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
        else:
            continue
        for root, layer, *_ in (f"{name}.".split(".") for name in names):
            if root == "fpsolve" and layer != "__version__":
                yield layer


@pytest.mark.parametrize(
    "statement",
    [
        "from ..solve.questions import interrogate",
        "from .. import solve",
        "from fpsolve.solve import questions",
        "from fpsolve import solve",
        "def late():\n    import fpsolve.solve.questions",
    ],
)
def test_no_spelling_of_an_import_is_missed(statement):
    assert list(imported_layers(statement, "fpsolve.sample")) == ["solve"]


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_imports_only_from_those_before_it(layer):
    # The command is a user of the public names, and so comes after the package's root.
    allowed = {""} if layer == "cli" else set()
    allowed |= set(LAYERS[: LAYERS.index(layer) + 1]) - ({"solve"} if layer == "sample" else set())
    for path in (ROOT / "fpsolve" / layer).rglob("*.py"):
        package = ".".join(path.relative_to(ROOT).parts[:-1])
        assert set(imported_layers(path.read_text(encoding="utf-8"), package)) <= allowed, path


def test_docstring_examples():
    names = [
        m.name for m in pkgutil.walk_packages(fp.__path__, "fpsolve.") if "__main__" not in m.name
    ]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in ["fpsolve", *names]]
    assert sum(o.attempted for o in outcomes) > 20 and not any(o.failed for o in outcomes)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "manual"}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.S | re.M):
        exec(compile(block, str(page), "exec"), names)
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in fp.__all__ if not re.search(rf"`(fp\.)?{name}\b", reference)] == []
