"""A JSON file with a format version, which is written whole or not at all."""

import json
import os
import secrets
from importlib import import_module
from pathlib import Path
from typing import Any

FORMAT, VERSION = "fpsolve fit", 1


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Any file that was there stays until the new one is complete."""
    heading = {
        "format": FORMAT,
        "format_version": VERSION,
        "fpsolve_version": import_module("fpsolve").__version__,
    }
    text = json.dumps(heading | content, indent=1, allow_nan=False, default=str)
    path = Path(os.path.realpath(os.path.expanduser(path)))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {str(path.parent)!r} to save the fit in")
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        saved = json.loads(Path(path).expanduser().read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is not whole JSON ({error})") from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise ValueError(f"{os.fspath(path)!r} is not a fit that fpsolve saved")
    if type(version := saved.get("format_version")) is not int or version < 1:
        raise damaged(path, f"its format_version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"{os.fspath(path)!r} has format version {version}, from fpsolve "
            f"{saved.get('fpsolve_version')}, and this release reads up to {VERSION}; upgrade "
            "fpsolve"
        )
    return saved


def damaged(path: str | os.PathLike[str], fault: str) -> ValueError:
    return ValueError(f"{os.fspath(path)!r} is damaged, or is no saved fit: {fault}")
