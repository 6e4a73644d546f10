import ast
import graphlib
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import jaxqueue as jq

# Each part imports only from those before it.
ORDER = """checks caveats module measures calculus backend maxplus distributions exact weak models
estimators engine files drivers optimize logs plot report planning cli""".split()  # noqa: SIM905
# These know nothing of the parts that they serve or check.
BLIND = {"maxplus": {"checks", "calculus"}, "exact": {"checks", "distributions"}}


def test_importing_loads_no_heavy_library_and_touches_no_device():
    code = (
        "import sys, jax, jaxqueue\n"
        "print([m for m in ('pandas', 'matplotlib', 'scipy.special', 'optax') if m in sys.modules])\n"
        "jax.config.update('jax_num_cpu_devices', 3)\n"  # refused once a back end has started
        "print(jax.device_count('cpu'), jax.config.jax_enable_x64)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["[]", "3", "False"]


def imported_parts(path):
    """`import jaxqueue as jq` counts as `optimize`, the last part that it loads."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import."
            stem = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
            names = ([*stem, *alias.name.split("."), "optimize"] for alias in node.names)
            yield from (name[1] for name in names if name[0] == "jaxqueue")


def test_imports_run_one_way():
    root = Path(jq.__file__).parent
    paths = [path for path in root.rglob("*.py") if path.parent != root or not path.stem.startswith("__")]
    parts = [path.relative_to(root).parts[0].removesuffix(".py") for path in paths]
    assert set(parts) == set(ORDER)
    for part, path in zip(parts, paths, strict=True):
        assert set(imported_parts(path)) <= {part, *BLIND.get(part, ORDER[: ORDER.index(part)])}, path


ROOT = Path(jq.__file__).parent
MOST_FILES = 18


def modules():
    """The syntax tree of each module, by its dotted name."""
    paths = {".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path for path in ROOT.rglob("*.py")}
    return {name.removesuffix(".__init__"): ast.parse(path.read_text("utf-8")) for name, path in paths.items()}


def imported_modules(tree, known):
    """Imports inside functions, and those for the type checker alone, count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in known else node.module for name in names)


def test_no_imports_run_in_a_circle():
    trees = modules()
    # The root names its lazy namespaces for the type checker, and the order of the layers holds those who import it.
    del trees["jaxqueue"]
    graph = {name: set(imported_modules(tree, trees)) & set(trees) for name, tree in trees.items()}
    graphlib.TopologicalSorter(graph).prepare()  # Its error names the circle.


def test_a_folder_can_be_taken_in_at_a_glance():
    sizes = Counter(path.parent for path in ROOT.rglob("*.py"))
    assert not {folder: size for folder, size in sizes.items() if size > MOST_FILES}


def members(cls):
    """The names that a class defines in its body, or assigns to `self`."""
    for node in cls.body:
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.AnnAssign | ast.Assign):
            yield from map(ast.unparse, getattr(node, "targets", None) or [node.target])
    for node in ast.walk(cls):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr


def test_a_private_member_is_read_from_another_package_only_if_a_contract_states_it():
    trees = {name: tree for name, tree in modules().items() if "." in name}
    owners, stated = defaultdict(set), {"_replace", "_fields", "_asdict"}  # A NamedTuple's are public.
    for name, tree in trees.items():
        for cls in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            for member in members(cls):
                owners[member].add(name.split(".")[1])
            if "Protocol" in map(ast.unparse, cls.bases):
                stated.update(members(cls))
    assert not [
        f"{name}: {ast.unparse(node)}"
        for name, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.startswith("__")
        if node.attr in owners and node.attr not in stated and name.split(".")[1] not in owners[node.attr]
    ]
