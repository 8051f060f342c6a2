"""A deck's file without its comments and its kind of line ends. Where there is doubt, a line is no comment."""

from __future__ import annotations

import functools
import hashlib
import re
from pathlib import Path
from typing import IO

from crashuq_plugins.models.solver.files import MAX_FILES

# For a solver that does not name its comments: those of the formats that have these endings.
MARKS_BY_SUFFIX = {".inp": ("**",), ".k": ("$",), ".key": ("$",), ".dyn": ("$",), ".rad": ("# ", "#-", "$")}

_BLOCK_BYTES = 2**22
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Lines that look like comments, and are read all the same: by the system, a preprocessor, Radioss, or crashuq.
_DIRECTIVE = (
    rb"#!|[#$](?i:include|enddata|radioss|define|undef|ifn?def|if|elif|else|endif|pragma)\b"
    rb"""|#[ \t]*include[ \t]*["<]|[^\n]*\{\{"""
)


def text_digest(stream: IO[bytes], marks: tuple[str, ...]) -> str | None:
    """The `marks`, and as the last word a hash of the lines that start with none; `None` for what is no text."""
    starts = [re.escape(mark.encode()) for mark in marks]
    starts += [re.escape(mark.rstrip().encode()) + rb"\n" for mark in marks]  # "# " with nothing after it
    comment = re.compile(rb"\n(?=%b)(?!%b)[^\r\n]*(?=\n)" % (b"|".join(starts), _DIRECTIVE))
    digest = hashlib.sha256()
    while block := stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES):
        is_cut_off = not block.endswith(b"\n") and len(block) == 2 * _BLOCK_BYTES
        if is_cut_off or b"\0" in block or _BINARY.search(block, 0, 2**16):
            return None
        lines = b"\n" + block.replace(b"\r\n", b"\n").removesuffix(b"\n") + b"\n"
        digest.update((comment.sub(b"", lines) if marks else lines)[1:])
    return f"text without {list(marks)} {digest.hexdigest()}"


@functools.lru_cache(MAX_FILES)
def file_text_digest(path: Path, digest: str, marks: tuple[str, ...]) -> str | None:
    """`text_digest` of a file, computed once for each `digest` of its bytes."""
    with path.open("rb") as stream:
        return text_digest(stream, marks)
