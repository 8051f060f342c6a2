"""The examples that `crashuq new` copies: one folder each, named with `_` for `-`."""

from __future__ import annotations

from pathlib import Path

import crashuq


@crashuq.hookimpl
def crashuq_examples() -> dict[str, Path]:
    folders = (path for path in Path(__file__).parent.iterdir() if path.is_dir() and not path.name.startswith("_"))
    return {folder.name.replace("_", "-"): folder for folder in folders}
