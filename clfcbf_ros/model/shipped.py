"""The scenarios that come with the package. Light to import, for the command line's help."""

from __future__ import annotations

from pathlib import Path


def shipped_scenarios() -> dict[str, Path]:
    """Return the path of each scenario that comes with the package, by name."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "config"
    folder = installed if installed.is_dir() else package.parent / "config"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
