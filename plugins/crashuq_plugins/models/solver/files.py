"""The files of a deck: which there are, where each goes in a run's folder, and how it gets there."""

from __future__ import annotations

import functools
import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from crashuq import InputError, StudyError, resolve_path, under_key
from crashuq.campaign import Solver
from crashuq.files import atomic_file
from crashuq_plugins.models.python.source import local_sources

MAX_FILES = 10_000
MAX_TEMPLATE_BYTES = 2**30

_SCRIPTS = {".py", ".sh", ".bash", ".csh", ".pl", ".rb", ".tcl", ".lua", ".js", ".jl", ".m", ".r", ".awk", ".cfile"}
_RESERVED = {".crashuq", "crashuq-run.sh", "crashuq-done", "stdout.txt", "stderr.txt", "before.log", "after.log"}


def digest_of(path: Path) -> str:
    """A file's SHA-256, which for a large one is computed once for each state of it."""
    stat = path.stat()
    compute = _digest if stat.st_size > 2**24 else _digest.__wrapped__
    return compute(path, (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino))


@functools.lru_cache(MAX_FILES)
def _digest(path: Path, state: tuple[int, ...]) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def guard(path: Path, digest: str) -> dict[str, Any]:
    """An entry of `Steps.guarded`, by which a run sees that a shared file has changed."""
    return {"sha256": digest, "modified": path.stat().st_mtime_ns}


def is_script(path: Path) -> bool:
    if not os.path.isfile(path):
        return False
    with path.open("rb") as stream:
        return path.suffix.lower() in _SCRIPTS or stream.read(2) == b"#!"


def read_whole(path: Path) -> bytes:
    if path.stat().st_size > MAX_TEMPLATE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_TEMPLATE_BYTES // 2**20:,} MB for a file that takes values. "
            "Move those lines to a small file that includes the rest."
        )
    return path.read_bytes()


def keep_once(source: Path, digest: str, shared: Path, executable: bool) -> Path:
    """The store's read-only copy of a large file, so that editing the original cannot change a queued run."""
    kept = shared / digest[:16] / source.name
    if not kept.is_file() or digest_of(kept) != digest:
        with atomic_file(kept) as target, source.open("rb") as stream:
            shutil.copyfileobj(stream, target, 2**22)
        if digest_of(kept) != digest:
            raise StudyError(f"{source} was changed while the study ran. Run it again.")
    with suppress(OSError):
        kept.chmod(0o555 if executable or os.access(kept, os.X_OK) else 0o444)
    return kept


def link(kept: Path, target: Path) -> None:
    """A symbolic link, or failing that a hard link or a copy."""
    try:
        target.symlink_to(os.path.relpath(kept, target.parent))
    except OSError:
        try:
            target.hardlink_to(kept)
        except OSError:
            shutil.copy2(kept, target)


@attrs.define
class Layout:
    """A run's folder mirrors `home`, the main deck's folder. `places` are relative to it, and may start with `..`."""

    root: Path
    home: Path
    places: dict[str, Path] = attrs.field(factory=dict)
    outside: list[Path] = attrs.field(factory=list)
    """Files named by an absolute path, which are used where they are."""
    included: set[str] = attrs.field(factory=set)
    programs: set[Path] = attrs.field(factory=set)
    installed: list[str] = attrs.field(factory=list)
    passed_over: list[str] = attrs.field(factory=list)
    """Words of a command that name a file beside the study which is no part of the deck."""
    side_files: set[str] = attrs.field(factory=set)
    """The places and absolute paths that only `Solver.side_files` has brought in."""
    missing_side_files: list[Path] = attrs.field(factory=list)

    @classmethod
    def of(
        cls, root: Path, templates: Sequence[Path], files: Sequence[Path], solver: Solver, *, complete: bool
    ) -> Layout:
        """Unless the deck is `complete`, a step may write the includes that are missing."""
        layout = cls(root, templates[0].parent if templates else root)
        with under_key("templates"):
            for path in templates:
                if not os.path.isfile(path):
                    raise InputError(f"there is no file {path}. Check the path, which starts at the study file.")
            includes = solver.includes(templates[0]) if templates else ()
            missing = [name for name in includes if not layout.include(name)]
            for path in templates:
                if path in layout.outside:
                    raise InputError(f"the deck includes {path} by its absolute path. Make that path relative.")
                layout.add(path)
        with under_key("files"):
            for path in files:
                base = layout.home if path.is_relative_to(layout.home) else path.parent
                for file in _files_in(path, root):
                    layout.add(file, file.relative_to(base).as_posix())
        for name in missing:
            is_chosen_later = "{{" in str(name) or "&" in str(name)
            if complete and not is_chosen_later and os.path.normpath(name) not in layout.places:
                with under_key("templates"):
                    raise InputError(f"the deck needs '{name}', and there is no file {layout.home / name}.")
        return layout

    @property
    def work(self) -> str:
        """Where the main deck lies in a run's folder: deep enough for every include to lie inside."""
        depth = max((Path(place).parts.count("..") for place in self.places), default=0)
        if not depth:
            return "."
        names = self.home.parts[1:][-depth:]
        padding = ["_"] * (depth - len(names))
        return "/".join([*padding, *names])

    def include(self, name: Path) -> bool:
        """Add a file under the name that the deck gives it. False if there is no such file."""
        if not os.path.isfile(self.home / name):
            return False
        if name.is_absolute():
            self.outside.append(name)
        else:
            place = Path(os.path.normpath(name)).as_posix()
            self.put(place, self.home / name)
            self.included.add(place)
        return True

    def add_side_files(self, names: Sequence[Path], main: Path) -> None:
        """Add what the solver reads besides the deck, unless a run has it already or makes it with a job of its own."""
        known = {*self.places, *map(str, self.outside)}
        stems = {os.path.splitext(place)[0] for place in known}
        for name in names:
            place = Path(os.path.normpath(name)).as_posix()
            stem = os.path.splitext(place)[0]
            is_made_in_run = stem + main.suffix in known - self.included - {main.name}
            if place in known or is_made_in_run:
                continue
            if self.include(name):
                self.side_files.add(str(name) if name.is_absolute() else place)
            elif stem not in stems:
                self.missing_side_files.append(name)
        self.passed_over = [name for name in self.passed_over if os.path.normpath(name) not in self.side_files]

    def put(self, place: str, source: Path) -> None:
        if place in _RESERVED:
            raise InputError(f"crashuq writes a {place} of its own into each run's folder. Rename {source}.")
        if (other := self.places.setdefault(place, source)) != source and not other.samefile(source):
            raise InputError(f"{other} and {source} would both be {place} in a run's folder. Rename one.")
        if len(self.places) > MAX_FILES:
            raise InputError(f"the deck has more than the limit of {MAX_FILES:,} files. List only those that it needs.")

    def place_of(self, source: Path) -> str | None:
        return next((place for place, path in self.places.items() if Path(os.path.normpath(path)) == source), None)

    def add(self, source: Path, place: str | None = None) -> str:
        """Add a file, and return its place: by default the one below `home`, or else beside the main deck."""
        if place is None:
            inside = source.is_relative_to(self.home)
            place = self.place_of(source) or (source.relative_to(self.home).as_posix() if inside else source.name)
        self.put(place, source)
        return place

    def adopt(self, words: Sequence[str], *, may_be_written: bool, is_installed: bool) -> list[str]:
        """A command as it reads in a run's folder. The scripts that it names become part of the deck.

        An installed solver's launcher does not, since an update of it must not start all runs again.
        """
        if not is_installed and os.path.isabs(program := os.path.expanduser(words[0])) and is_script(Path(program)):
            self.outside += with_modules(Path(program))
        for flag, module in itertools.pairwise(words):
            if flag == "-m" and (source := self._beside_study(f"{module}.py")):
                self._add_script(source)
        return [self._program(words[0], may_be_written), *map(self._argument, words[1:])]

    def _add_script(self, source: Path) -> str:
        place = self.add(source)
        for module in with_modules(source)[1:]:
            self.put((Path(place).parent / module.relative_to(source.parent)).as_posix(), module)
        return place

    def _beside_study(self, word: str) -> Path | None:
        paths = (Path(os.path.normpath(base / word)) for base in (self.root, self.home))
        return next(filter(os.path.isfile, paths), None)

    def _program(self, word: str, may_be_written: bool) -> str:
        """A command's first word. A program with a relative path is copied into each run's folder."""
        word = str(resolve_path(word)) if word.startswith("~") else word
        if "{{" in word:
            return word
        if "/" not in word or os.path.isabs(word):
            self.installed.append(word)
            return word
        source = self.places.get(os.path.normpath(word)) or self._beside_study(word)
        if source is None and may_be_written:
            return word
        if source is None:
            remedy = f"Write a list of words: {json.dumps(word.split())}" if " " in word else "Check the path"
            raise InputError(f"there is no program {word} in {self.root}. {remedy}.")
        if source.name.startswith("python") and (source.parent.parent / "pyvenv.cfg").is_file():
            raise InputError(
                f"a copy of {word} in a run's folder would lose its packages. Give its full path, {source}."
            )
        self.programs.add(source)
        return f"./{self._add_script(source)}"

    def _argument(self, word: str) -> str:
        """A further word, perhaps `key=name`. If it names a script or a file of the deck, it gets that file's place."""
        key, equals, name = ("", "", word) if os.path.isabs(word) else word.rpartition("=")
        if os.path.isabs(name):
            if place := self.place_of(Path(name)):
                return key + equals + place
            if is_script(Path(name)):
                self.outside += with_modules(Path(name))
            return word
        source = self._beside_study(name)
        if source is None or os.path.normpath(name) in self.places:
            return word
        if self.place_of(source) or is_script(source):
            return key + equals + self._add_script(source)
        self.passed_over.append(name)
        return word


def with_modules(script: Path) -> list[Path]:
    """A script, followed by the Python modules beside it that it imports."""
    return list(local_sources(script)) if script.suffix == ".py" else [script]


def _files_in(path: Path, root: Path) -> Iterator[Path]:
    if os.path.isfile(path):
        yield path
        return
    if not os.path.isdir(path):
        raise InputError(f"there is no file or folder {path}. Check the path, which starts at the study file.")
    for folder, folders, names in os.walk(path, followlinks=True):
        if root.is_relative_to(path) or {"manifest.json", "runs"} <= {*names, *folders}:
            raise InputError(f"{path} holds the study or its results. List only the files that the solver needs.")
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))
