import ast
import subprocess
import sys
from pathlib import Path

import jaxqueue as jq

LAYERS = ["calculus", "distributions", "models", "estimators", "engine", "optimize", "cli"]


def test_importing_loads_no_heavy_library_and_touches_no_device():
    code = (
        "import sys, jax, jaxqueue\n"
        "print([m for m in ('pandas', 'matplotlib', 'scipy.special', 'optax') if m in sys.modules])\n"
        "jax.config.update('jax_num_cpu_devices', 3)\n"  # refused once a back end has started
        "print(jax.device_count('cpu'), jax.config.jax_enable_x64)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["[]", "3", "False"]


def test_imports_run_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (Path(jq.__file__).parent / layer).rglob("*.py"):
            nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
            imported = {(node.module or "").removeprefix("jaxqueue.").split(".")[0] for node in nodes}
            assert not imported & set(LAYERS[rank + 1 :]), path


def test_every_public_name_exists():
    assert all(getattr(jq, name) is not None for name in jq.__all__)
