"""Print pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path


def constraints():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    for requirement in project["dependencies"]:
        if not (match := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
            raise ValueError(f"{requirement!r} in pyproject.toml has no lowest version. Write it as name>=version.")
        yield f"{match[1]}=={match[2]}"
        if match[1] == "jax":
            yield f"jaxlib=={match[2]}"


if __name__ == "__main__":
    print(*constraints(), sep="\n")
