"""Prints the lowest declared version of each dependency, as a pip constraints file."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [
    needed
    for name, group in project["optional-dependencies"].items()
    if name not in ("dev", "docs")
    for needed in group
]
for requirement in project["dependencies"] + extras:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
