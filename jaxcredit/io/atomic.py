"""Writing files so that a failure leaves what was there before."""

import hashlib
import os
import re
import uuid
from collections.abc import Mapping
from pathlib import Path


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its place first, and only then move them all in."""
    drafts = {}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{uuid.uuid4().hex}.part")
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def file_label(text: str) -> str:
    """A user's text as part of a file name. Texts that differ, if only in letter case, never share a label."""
    plain = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:60]
    if plain == text == text.upper():
        return plain
    return f"{plain}_{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:6]}"
