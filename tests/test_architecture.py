"""The rules of docs/architecture.md that the import linter does not hold the source to."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src"
TREES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in SOURCE.rglob("*.py")
}
# Private names of other libraries: NamedTuple's own, os._exit, and Numba's cache.
OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_exit", "_cache", "_cache_file", "_impl"}


def import_order(trees):
    """Raises at a cycle. Imports inside functions and under TYPE_CHECKING count too."""
    graph = {name: set() for name in trees}
    for name, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in trees else node.module for module in inner}
    return list(TopologicalSorter(graph).static_order())


def foreign_private_names(tree):
    """Those that a module uses, though none of its own classes has them."""
    own, used = set(OF_LIBRARIES), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            own |= {
                getattr(getattr(m, "target", m), "id", getattr(m, "name", "")) for m in node.body
            }
        elif isinstance(node, ast.Attribute):
            (own if ast.unparse(node.value) == "self" else used).add(node.attr)
        elif isinstance(node, ast.keyword) and node.arg:
            used.add(node.arg)
        elif isinstance(node, ast.ImportFrom):
            used |= {alias.name for alias in node.names}
    return {name for name in used - own if name.startswith("_") and not name.endswith("__")}


def test_no_import_cycle():
    assert set(TREES) <= set(import_order(TREES))


@pytest.mark.parametrize(
    "back", ["def f():\n    import a", "if TYPE_CHECKING:\n    from a import A"]
)
def test_a_lazy_or_type_only_cycle_would_be_found(back):
    with pytest.raises(CycleError):
        import_order({"a": ast.parse("from b import f"), "b": ast.parse(back)})


def test_no_folder_has_over_twenty_modules():
    sizes = Counter(path.parent for path in SOURCE.rglob("*.py") if path.name != "__init__.py")
    assert not {str(folder): size for folder, size in sizes.items() if size > 20}


def test_every_folder_and_module_says_what_it_is_for():
    assert all((path.parent / "__init__.py").exists() for path in SOURCE.rglob("*.py"))
    silent = {name for name, tree in TREES.items() if not ast.get_docstring(tree)}
    assert silent == {"credibly.__main__", "credibly._version"}


def test_no_class_name_stands_for_two_things():
    classes = [node for tree in TREES.values() for node in tree.body]
    names = Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_no_module_uses_the_private_names_of_another():
    assert foreign_private_names(ast.parse("fit._parts; Fit(_maps=1)")) == {"_parts", "_maps"}
    found = {name: foreign_private_names(tree) for name, tree in TREES.items()}
    assert not {name: names for name, names in found.items() if names}
