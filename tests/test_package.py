"""The public names, and the rules that keep the layers apart."""

import ast
import inspect
from pathlib import Path

import pytest

import sklearn_kerneltests as kt

PUBLIC = [getattr(kt, name) for name in kt.__all__ if callable(getattr(kt, name))]
MODULES = sorted(Path(kt.__file__).parent.rglob("*.py"))
# Underscored names that belong to other libraries: those of named tuples.
FOREIGN = {"_replace"}


def test_the_public_names():
    assert all(hasattr(kt, name) for name in kt.__all__)
    assert {name for name in vars(kt) if name[0] != "_"} == set(kt.__all__)
    assert not [name for name in kt.__all__ if name.startswith(("test_", "Test"))]


@pytest.mark.parametrize("item", PUBLIC, ids=lambda item: item.__name__)
def test_the_source_can_be_found(item):
    keyword = "class" if isinstance(item, type) else "def"
    assert f"{keyword} {item.__name__}" in inspect.getsource(item)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def own_names(nodes):
    """What a module defines, or sets on self."""
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", None) or getattr(node, "id", None)


def test_an_underscore_means_mine():
    """A module uses another object's private name only if it defines that name."""
    trespasses = []
    for path in MODULES:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        allowed = {*own_names(nodes), *FOREIGN}
        for node in nodes:
            names = []
            if isinstance(node, ast.ImportFrom):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.Attribute):
                is_own = ast.unparse(node.value) in ("self", "super()")
                names = [] if is_own else [node.attr]
            trespasses += [(path.name, n) for n in {*names} - allowed if is_private(n)]
    assert not trespasses
