"""The import directions of docs/architecture.md."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pmfspark"
SHARED = {"days", "errors", "options", "runtime", "seasons", "text"}
MAY_IMPORT = {
    "numeric": set(),
    "engines": {"numeric"},
    "cavi": {"engines", "numeric", "estimator"},
    "stacking": {"cavi", "engines", "numeric", "estimator"},
    "estimator": {"stacking", "cavi", "engines", "numeric"},
    "logs": set(),
    "store": {"estimator"},
    "detection": {"estimator", "stacking", "cavi", "numeric"},
    "evaluation": {"estimator", "stacking", "cavi", "numeric"},
    "report": set(),
    "simulate": set(),
    **{name: set() for name in SHARED},
}
ON_TOP = {"workflows", "commands", "config", "display", "cli", "__init__", "__main__"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_each_part_imports_only_what_lies_beneath_it():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *rest in () if part in ON_TOP else imports(path):
            allowed = MAY_IMPORT[part] | {part} | (set() if part == "numeric" else SHARED)
            if (
                top == "delta"
                or (top == "pyspark" and part == "numeric")
                or (top == "pmfspark" and rest[0] not in allowed)
            ):
                wrong.append((path.name, top, *rest))
    assert not wrong
