"""Finished rows of a batch, appended to a file so that a stopped run can resume."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcredit.checks import InputError

FORMAT = "jaxcredit-batch"
VERSION = 1
# Raise a kind's number when its method changes. Older rows stay in the file, and are computed again.
METHODS = {"fit": 2, "grid": 2, "tranche": 2}


def fingerprint(*inputs: Any) -> str:
    """A digest of arrays, numbers and text, in any pytree. A row is reused only for the same digest."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(jax.device_get(inputs), is_leaf=lambda leaf: leaf is None):
        if isinstance(leaf, np.ndarray):
            digest.update(f"{leaf.dtype}{leaf.shape}".encode() + leaf.tobytes())
        else:
            digest.update(repr(leaf).encode() + b"\0")
    return digest.hexdigest()[:32]


class Journal:
    """A JSON Lines file: a header with the format's version, then `{"key": ..., "row": ...}` for each row.

    Rows of a `kind` in `METHODS` are found only by the method that made them. With no path it remembers nothing.
    With several processes the first keeps the file, and tells the others what it holds.
    """

    def __init__(self, path: str | os.PathLike[str] | None, kind: str | None = None):
        self._prefix = "" if kind is None else f"{kind}{METHODS[kind]}-"
        self._path = None if path is None or jax.process_index() else Path(path)
        content = b"" if self._path is None else _complete_lines(self._path)
        if path is not None and jax.process_count() > 1:
            content = _from_first_process(content)
        self._rows = _parse(content, path)
        if self._path is not None and self._path.exists():
            os.truncate(self._path, len(content))

    def get(self, key: str) -> dict[str, Any] | None:
        """The row stored under `key` by an earlier run."""
        return self._rows.get(self._prefix + key)

    def add(self, key: str, row: dict[str, Any]) -> None:
        """Store a row of numbers and arrays. Floats read back exactly."""
        if self._path is None:
            return
        line = json.dumps({"key": self._prefix + key, "row": row}, default=lambda array: array.tolist())
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a", encoding="utf-8") as file:
            file.write(f"{line}\n" if file.tell() else f"{_header()}\n{line}\n")


def _header() -> str:
    return json.dumps({"format": FORMAT, "version": VERSION})


def _complete_lines(path: Path) -> bytes:
    """The file without a last line that a kill cut short."""
    content = path.read_bytes() if path.exists() else b""
    if b"\n" not in content and not _header().encode().startswith(content):
        return content
    return content[: content.rfind(b"\n") + 1]


def _parse(content: bytes, path: object) -> dict[str, dict[str, Any]]:
    if not content:
        return {}
    try:
        header, *entries = map(json.loads, content.splitlines())
        known = header["format"] == FORMAT and header["version"] >= 1
        rows = {entry["key"]: entry["row"] for entry in entries} if header["version"] <= VERSION else None
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(f"{path}: this is not an intact jaxcredit batch file; move it away to start afresh")
    if rows is None:
        raise InputError(f"{path}: format version {header['version']} needs a newer jaxcredit")
    return rows


def _from_first_process(content: bytes) -> bytes:
    from jax.experimental.multihost_utils import broadcast_one_to_all

    size = int(broadcast_one_to_all(np.int32(len(content))))
    if size == 0:
        return b""
    return np.asarray(broadcast_one_to_all(np.frombuffer(content.ljust(size), np.uint8)), np.uint8).tobytes()
