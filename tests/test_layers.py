"""Imports run down the layers that docs/architecture.md lists."""

import ast
from pathlib import Path

import pytest

import cmkit

PACKAGE = Path(cmkit.__file__).parent
LAYERS = [
    *("kernels", "model", "dp", "calibration", "filters", "aligning building scfg"),
    *("searching training draw", "motif iterating", "formats", "api", "cli"),
]
LEVELS = {name: level for level, names in enumerate(LAYERS, 1) for name in names.split()}


def imported_modules(path):
    """Every dotted name within cmkit that an import may refer to, without `cmkit` itself."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.startswith("cmkit."))


def test_every_package_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == LEVELS.keys()


@pytest.mark.parametrize("package", LEVELS)
def test_no_module_imports_from_a_higher_layer(package):
    # cmkit.scfg names the public functions that stand above it.
    modules = [path for path in (PACKAGE / package).rglob("*.py") if path != PACKAGE / "scfg/__init__.py"]
    upward = {
        (path, top) for path in modules for top, *_ in imported_modules(path) if LEVELS.get(top, 0) > LEVELS[package]
    }
    assert modules and not upward


def test_kernels_import_nothing_that_their_cache_key_would_miss():
    modules = (PACKAGE / "kernels").rglob("*.py")
    assert {top for path in modules for top, *_ in imported_modules(path)} == {"kernels", "log"}


def test_messages_go_through_the_one_logger():
    """A command sets it up only when it is first used."""
    assert [path.name for path in PACKAGE.rglob("*.py") if 'getLogger("cmkit")' in path.read_text()] == ["log.py"]
