"""Tests that look at the data and assert nothing. In doubt, a test may fail."""

import ast
import builtins
import re
from collections.abc import Iterable, Iterator

import pandas as pd

_ASSERTS = re.compile("assert|valid|verif|fail|raises|warns")
_HARMLESS_FUNCTIONS = {*vars(builtins), "expect", "flag", "flag_table"} - {"eval", "exec", "map"}
_HARMLESS_METHODS = {
    "dataset",
    *(
        name
        for kind in (pd, pd.DataFrame, pd.Series, pd.Series([""]).str, str)
        for name in dir(kind)
    ),
} - {"apply", "map", "pipe", "compare"}


def cannot_fail(tree: ast.Module, modules: Iterable[ast.Module]) -> Iterator[str]:
    """The tests that take ``study`` and only handle its frames. ``modules`` may hold helpers."""
    own = {n.name for m in modules for n in ast.walk(m) if isinstance(n, ast.FunctionDef)}

    def may_fail(node: ast.AST) -> bool:
        match node:
            case ast.Call(func=ast.Name(id=name)):
                return name in own or name not in _HARMLESS_FUNCTIONS
            case ast.Call(func=ast.Attribute(value=ast.Call(func=ast.Name(id="expect")))):
                return True
            case ast.Call(func=ast.Attribute(attr=name)):
                return name in own or name not in _HARMLESS_METHODS or bool(_ASSERTS.search(name))
            case ast.Assign(value=ast.Call(func=ast.Name(id="expect"))):
                return True
        return isinstance(node, ast.Assert | ast.Raise | ast.Call)

    for test in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
        # Any other fixture may do the asserting.
        if [each.arg for each in test.args.args if each.arg != "self"] == ["study"] and not any(
            may_fail(node) for statement in test.body for node in ast.walk(statement)
        ):
            yield test.name
