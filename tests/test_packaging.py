import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The dask extra's own extras bring these.
THROUGH_DASK = {"distributed", "pandas"}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


def test_every_package_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
    needs = sum(extras, project["dependencies"])
    declared = {re.match(r"[\w-]+", need)[0] for need in needs} | THROUGH_DASK | {"mixquorum"}
    modules = {name for path in (ROOT / "src").rglob("*.py") for name in imported_by(path)}
    owners = packages_distributions()
    outside = modules - sys.stdlib_module_names
    assert {owners.get(name, [name])[0].lower() for name in outside} <= declared
