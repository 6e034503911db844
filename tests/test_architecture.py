"""Imports run one way: down the layers, and in no cycle among the parts of any package."""

import ast

import networkx as nx
import pytest

from tests.support import ROOT

LAYERS = [
    {"errors", "arrays", "workflow"},
    {"tables", "model"},
    {"estimate", "imaging", "group", "diagram"},
    {"piecewise"},
    {"library", "report"},
    {"study"},
    {"cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imports(package):
    """Pairs of module names, as tuples. Imports inside functions count too."""
    for path in package.rglob("*.py"):
        importer = path.relative_to(package.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            yield from ((importer, tuple(name.split("."))) for name in names)


def cycles(package):
    """Among the children of each package, a child package taken with all that it holds."""
    graph = nx.DiGraph()
    for importer, imported in imports(package):
        parting = (k for k, (a, b) in enumerate(zip(importer, imported, strict=False)) if a != b)
        if (depth := next(parting, 0)) and importer[depth] != "__init__":
            graph.add_edge(*(".".join(name[: depth + 1]) for name in (importer, imported)))
    return [sorted(names) for names in nx.strongly_connected_components(graph) if len(names) > 1]


def test_no_package_imports_one_above_it():
    upward = [
        (importer, imported)
        for importer, imported in imports(ROOT / "sem_core")
        if imported[0] == "sem_core" and importer[1] != "__init__"
        if RANK.get(imported[1] if imported[1:] else "", 0) > RANK[importer[1]]
    ]
    assert not upward


def test_there_is_no_cycle_between_packages_or_modules():
    assert not cycles(ROOT / "sem_core")


@pytest.mark.parametrize("line", ["from top.a.x import y", "import top.a.x", "from top.a import x"])
def test_a_cycle_between_two_packages_would_be_caught(tmp_path, line):
    for name, text in (("a/x.py", "import top.b.y"), ("b/z.py", f"def late():\n    {line}")):
        (tmp_path / "top" / name).parent.mkdir(parents=True)
        (tmp_path / "top" / name).write_text(text)
    assert cycles(tmp_path / "top") == [["top.a", "top.b"]]


def test_no_private_name_of_a_library_is_imported():
    private = [
        (importer, imported)
        for importer, imported in imports(ROOT / "sem_core")
        if any(part.startswith("_") and not part.endswith("__") for part in imported)
    ]
    assert not private
