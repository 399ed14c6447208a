import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from docs.mkdocs_hooks import public_packages
from ipsc.kinds import KINDS

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "ipsc").rglob("*.py"))
LAYERS = [
    {"core"},
    {"kinds"},
    {"sheets"},
    {"cases", "report", "solvers"},
    {"result"},
    {"dynamics"},
    {"collocation"},
    {"integration", "buffers", "scheduling", "reliability", "sitewide"},
    {"own_plans"},
    {"api", "bench"},
    {"sweeps"},
    {"cli"},
]
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}
# Many classes override these, and the base class says what they are.
SHARED_METHODS = ("faults", "objective_name")


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def part_of(path):
    return path.relative_to(ROOT).with_suffix("").parts[1]


def test_imports_point_one_way():
    upward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in SOURCES
        for name in imports_of(path)
        if part_of(path) in RANK and name.startswith("ipsc.") and (used := name.split(".")[1]) != part_of(path)
        if RANK.get(used, -1) >= RANK[part_of(path)]
    ]
    assert upward == []
    assert {part_of(path) for path in SOURCES} - set(RANK) == {"__init__", "__main__"}


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checkers alone, count too."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    uses = {
        module: {name for full in imports_of(path) for name in (full, full.rpartition(".")[0]) if name in paths}
        for module, path in paths.items()
    }
    assert "ipsc.core.errors" in uses["ipsc.api"]
    TopologicalSorter(uses).prepare()  # raises a CycleError that names the circle


def test_only_the_solver_layer_calls_solver_libraries():
    call = re.compile(
        r"(import|from) (highspy|piqp|pyscipopt|cyipopt)|CpSolver\("
        r"|ca\.(nlpsol|qpsol|conic|integrator)\(|SolverFactory\("
    )
    assert [path.name for path in SOURCES if part_of(path) != "solvers" and call.search(path.read_text())] == []


@pytest.mark.parametrize("kind", KINDS)
def test_check_shares_nothing_with_the_formulation(kind):
    reached, waiting = set(), [f"{KINDS[kind].package}.check"]
    while waiting:
        module = waiting.pop()
        path = ROOT / (module.replace(".", "/") + ".py")
        if module not in reached and path.is_file():
            reached.add(module)
            waiting += [name for full in imports_of(path) for name in (full, full.rpartition(".")[0])]
    formulation = re.compile(r"\.(\w*model|solve|transcription|milp|nlp)$")
    assert len(reached) > 2
    assert sorted(filter(formulation.search, reached)) == []


@pytest.mark.parametrize(
    ("script", "absent"),
    [
        ("import ipsc.cli.app", {"casadi", "numpy", "pandas", "pydantic", "pyomo", "matplotlib"}),
        (
            "import ipsc; [ipsc.solve(c) for c in ('kondili', 'line-batch', 'buffers-two-units', 'maintenance-plan')]",
            {"casadi"},
        ),
    ],
)
def test_only_what_is_needed_is_imported(script, absent):
    loaded = subprocess.check_output([sys.executable, "-c", f"{script}; import sys; print(*sys.modules)"], text=True)
    assert absent & set(loaded.split()) == set()


def test_every_public_name_exists_and_is_documented():
    manual = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    public = [(module, name) for module in public_packages() for name in module.__all__]
    assert [name for module, name in public if not hasattr(module, name)] == []
    assert [name for _, name in public if not re.search(rf"\b{name}\b", manual)] == []


def test_every_public_class_and_function_says_what_it_is():
    """The API reference is made of these docstrings. One that is inherited, or that a dataclass makes up, is none."""
    silent = set()
    for package in public_packages():
        for member in (getattr(package, name) for name in package.__all__):
            if inspect.isclass(member) or inspect.isfunction(member):
                silent.update(f"{member.__module__}.{name}" for name in without_docstring(member))
    assert sorted(silent) == []


def without_docstring(member):
    """The class or function itself, and the public methods and properties that it defines."""
    (definition,) = ast.parse(inspect.getsource(member)).body
    if not ast.get_docstring(definition):
        yield definition.name
    if inspect.isclass(member):
        methods = [node for node in definition.body if isinstance(node, ast.FunctionDef)]
        for method in methods:
            if not method.name.startswith("_") and method.name not in SHARED_METHODS and not ast.get_docstring(method):
                yield f"{definition.name}.{method.name}"
