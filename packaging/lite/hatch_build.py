"""Builds `evenhand-lite` from the same source as `evenhand`, which lies outside this folder."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

PARTS = [
    "__init__.py",
    "errors.py",
    "py.typed",
    "sklearn.py",
    "client/*.py",
    "core/*.py",
    "core/people/*.py",
    "serving/*.py",
    "sql/*.py",
]
# These need pydantic, and only the server uses them.
LEFT_OUT = {"core/limits.py", "core/options.py", "core/people/options.py", "core/schema.py"}


def source_of(root: str) -> Path:
    """A source distribution carries its own copy."""
    packaged = Path(root) / "evenhand"
    return packaged if packaged.is_dir() else Path(root).parents[1] / "service" / "evenhand"


class Version(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        metadata["version"] = runpy.run_path(str(source_of(self.root) / "__init__.py"))[
            "__version__"
        ]


class Files(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = source_of(self.root)
        for path in (path for part in PARTS for path in source.glob(part)):
            if (name := path.relative_to(source).as_posix()) not in LEFT_OUT:
                build_data["force_include"][str(path)] = f"evenhand/{name}"
