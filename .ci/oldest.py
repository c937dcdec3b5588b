"""Prints constraints for pip that pin each dependency to its lower bound in pyproject.toml, torch aside."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
extras = [item for group in project["optional-dependencies"].values() for item in group]
for requirement in project["dependencies"] + extras:
    bound = re.match(r"([\w.-]+)>=([\d.]+)", requirement)
    if bound and bound[1] != "torch":
        print(f"{bound[1]}=={bound[2]}")
