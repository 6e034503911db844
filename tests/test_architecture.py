"""Imports run one way."""

import ast

from tests.support import ROOT

LAYERS = [
    {"errors", "arrays"},
    {"tables", "model"},
    {"estimate", "piecewise", "imaging", "group"},
    {"report"},
    {"study"},
    {"cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_no_package_imports_one_above_it():
    upward = []
    for path in (ROOT / "sem_core").glob("*/**/*.py"):
        own = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("sem_core."):
                upward += [f"{path}: {node.module}"] * (RANK[node.module.split(".")[1]] > RANK[own])
    assert not upward
