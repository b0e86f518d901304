"""Print pip constraints that hold each of our dependencies at its lower bound.

What those depend on in turn is left free, so it is the newest, as on a user's machine.
"""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        name, bound = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
        print(f"{name}=={bound}")
