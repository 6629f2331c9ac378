"""The layout of docs/architecture.md."""

import ast
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from itertools import groupby
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pmfspark"
SHARED = {"conditions", "days", "errors", "fields", "graphs", "options", "runtime", "seasons", "text"}
MODEL = {"estimator", "stacking", "cavi", "numeric"}
MAY_IMPORT = {
    "numeric": set(),
    "engines": {"numeric"},
    "cavi": {"engines", "numeric"},
    "stacking": {"cavi", "engines", "numeric"},
    "estimator": {"stacking", "cavi", "engines", "numeric"},
    "logs": set(),
    "simulate": set(),
    "detection": {"logs", *MODEL},
    "alerts": {"detection", *MODEL},
    "store": {"detection", "logs", "estimator"},
    "ingest": {"store", "logs"},
    "outputs": {"store", "detection", "logs", "estimator"},
    "evaluation": {"store", "alerts", "detection", "simulate", *MODEL},
    "pipeline": {"outputs", "evaluation", "store", "alerts", "detection", "estimator"},
    "investigation": {"outputs", "store", "detection", "logs", "estimator"},
    "report": {"evaluation", "store", "detection", "cavi"},
    **{name: set() for name in SHARED},
}
ON_TOP = {"commands", "config", "display", "cli", "__init__", "__main__"}
PRIVATE_PARTS = {
    "numba_internals.py": r"llvmlite|numba\.core|numba import .*extending|\._cache\b",
    "spark_internals.py": r"\._j(df|vm|sc|sparkSession)\b|pyspark\.(sql\.pandas|find_spark_home)|\b[A-Z]\w+\._\w+\(",
}
MODULES = sorted(PACKAGE.rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def may_import(part, top, rest):
    if top == "pmfspark":
        return rest[0] in MAY_IMPORT[part] | {part} | (set() if part == "numeric" else SHARED)
    return top != "delta" and (part, top) != ("numeric", "pyspark")


def test_each_part_imports_only_what_lies_beneath_it():
    wrong = []
    for path in MODULES:
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part not in ON_TOP:
            wrong += [(path.name, top, *rest) for top, *rest in imports(path) if not may_import(part, top, rest)]
    assert not wrong


def test_the_models_modules_do_not_import_each_other_in_a_circle():
    parts = ("numeric", "runtime", "engines", "cavi", "stacking", "estimator")
    paths = {(part, path.stem): path for part in parts for path in (PACKAGE / part).glob("*.py")}
    needs = {name: {tuple(found[1:3]) for found in imports(path)} & paths.keys() for name, path in paths.items()}
    assert len(list(TopologicalSorter(needs).static_order())) == len(paths)


def test_no_two_modules_share_a_name():
    homes = defaultdict(set)
    for path in MODULES:
        if path.name != "__init__.py":
            homes[path.name].add(path.parent.name)
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}


def test_no_two_classes_share_a_name():
    names = Counter(name for path in MODULES for name in re.findall(r"(?m)^class (\w+)", path.read_text()))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_manuals_path_of_a_logon_returns_to_no_package():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text()
    steps = page.partition("## From a log line to a finding")[2].partition("\n## ")[0]
    files = re.findall(r"`(\w+/[\w/]+\.py)`", steps)
    assert len(files) > 10 and all((PACKAGE / file).is_file() for file in files)
    packages = [package for package, _ in groupby(file.partition("/")[0] for file in files)]
    assert packages == ["logs", "ingest", "store", "pipeline", "detection", "outputs"]


def test_private_parts_of_numba_and_spark_are_used_in_one_module_each():
    for home, pattern in PRIVATE_PARTS.items():
        assert [path.name for path in MODULES if re.search(pattern, path.read_text())] == [home]


def test_every_shuffled_record_is_declared_in_one_module():
    declared = r"class \w+\((Record|Summand|UserLists)\)"
    assert [path.name for path in MODULES if re.search(declared, path.read_text())] == ["shuffle_records.py"]
