import ast
import subprocess
import sys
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
