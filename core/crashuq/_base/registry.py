"""Finding methods and hooks: entry points, plugin files and run-time registration."""

from __future__ import annotations

import functools
import hashlib
import importlib
import sys
import types
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import pluggy

from crashuq._base import hooks
from crashuq._base.errors import InputError, PluginError, suggest
from crashuq._base.feedback import warn
from crashuq.files import read_text

INTERFACE = 1
KINDS = (
    "model",
    "solver",
    "executor",
    "reader",
    "operator",
    "rating",
    "sampler",
    "reducer",
    "metamodel",
    "sensitivity",
    "propagation",
    "reporter",
)
HOOK_GROUP = "hook"
_BUILT_IN = "crashuq"


@attrs.frozen
class Entry:
    """One method or hook module, known without importing it."""

    kind: str
    name: str
    origin: str
    version: str
    target: str
    loaded: Any = None

    def load(self) -> Any:
        if self.loaded is not None:
            return self.loaded
        module, _, attribute = self.target.partition(":")
        try:
            return functools.reduce(getattr, filter(None, attribute.split(".")), importlib.import_module(module))
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"the {self.kind} plugin '{self.name}' from {self.origin} cannot be imported "
                f"({type(error).__name__}: {error}). Repair or remove that package; if it was written "
                "for a newer crashuq, upgrade crashuq."
            ) from error


@functools.cache
def _installed() -> tuple[Entry, ...]:
    import entrypoints

    kinds = {f"crashuq.{kind}": kind for kind in KINDS} | {"crashuq": HOOK_GROUP}
    found: dict[tuple[str, str, str], Entry] = {}
    for config, distribution in entrypoints.iter_files_distros():
        origin = distribution.name.replace("_", "-") if distribution else "unknown"
        version = str(distribution.version) if distribution else ""
        for group in kinds.keys() & config.sections():
            for name, target in config[group].items():
                entry = Entry(kinds[group], name, origin, version, target.split("[")[0].strip())
                found.setdefault((group, name, origin), entry)
    return tuple(found[key] for key in sorted(found))


class _Registry:
    """Hook modules and the methods added at run time. There is one for the process."""

    def __init__(self) -> None:
        self.manager = pluggy.PluginManager("crashuq")
        self.manager.add_hookspecs(hooks)
        self.added: dict[tuple[str, str, str], Entry] = {}
        self.problems: list[str] = []
        self.files: dict[Path, str] = {}
        for entry in _installed():
            if entry.kind == HOOK_GROUP:
                try:
                    self.add_hooks(entry.load(), f"{entry.origin}:{entry.name}", entry.origin, entry.version)
                except PluginError as error:
                    self.problems.append(str(error))

    def add(self, kind: str, name: str, cls: type, origin: str, version: str) -> None:
        _check_kind(kind)
        target = f"{cls.__module__}:{cls.__qualname__}"
        self.added[kind, name, origin] = Entry(kind, name, origin, version, target, cls)

    def add_hooks(self, module: Any, name: str, origin: str, version: str) -> None:
        known = [key for key in vars(hooks) if key.startswith("crashuq_")]
        try:
            self.manager.register(module, name)
            for attribute in dir(module):
                marked = self.manager.parse_hookimpl_opts(module, attribute)
                if marked is None and attribute in known:
                    raise ValueError(f"{attribute} lacks the decorator @crashuq.hookimpl")
                if marked and not marked.get("optionalhook") and (marked.get("specname") or attribute) not in known:
                    raise ValueError(f"unknown hook '{attribute}'. {suggest(attribute, known)}")
            for hook in self.manager.hook.crashuq_register_methods.get_hookimpls():
                if hook.plugin is module:
                    hook.function(lambda kind, name, cls: self.add(kind, name, cls, origin, version))
        except Exception as error:
            self.remove(name, origin)
            raise PluginError(f"the plugin '{name}' cannot be loaded: {error}") from error

    def remove(self, name: str, origin: str) -> None:
        if self.manager.has_plugin(name):
            self.manager.unregister(name=name)
        self.added = {key: entry for key, entry in self.added.items() if entry.origin != origin}


@functools.cache
def _registry() -> _Registry:
    return _Registry()


def _check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise PluginError(f"unknown plugin kind '{kind}'. {suggest(kind, KINDS)}")


def entries(kind: str | None = None) -> list[Entry]:
    """Every known method and hook module, without importing a method."""
    return [entry for entry in (*_installed(), *_registry().added.values()) if kind in (None, entry.kind)]


def available(kind: str) -> list[str]:
    """The names of the methods of one kind."""
    _check_kind(kind)
    return sorted({entry.name for entry in entries(kind)})


def register(kind: str, name: str, cls: type) -> None:
    """Make a method of this script known by name, as an entry point would."""
    _registry().add(kind, name, cls, "script", "")


def plugin_problems() -> list[str]:
    """Hook modules that failed to load, and names that two plugins claim."""
    claims: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries():
        claims.setdefault((entry.kind, entry.name), []).append(entry)
    clashes = [_clash(found) for (kind, _), found in claims.items() if len(found) > 1 and kind != HOOK_GROUP]
    return _registry().problems + clashes


def _clash(found: list[Entry]) -> str:
    choices = " or ".join(f'"{entry.origin}:{entry.name}"' for entry in found)
    built_in = " The plain name means the built-in one." if any(e.origin == _BUILT_IN for e in found) else ""
    return f"{len(found)} plugins define the {found[0].kind} '{found[0].name}'. Choose one as {choices}.{built_in}"


def find(kinds: Iterable[str], name: str) -> type:
    """The class of a method. `origin:name` chooses between two plugins with one name."""
    kinds = tuple(kinds)
    for kind in kinds:
        _check_kind(kind)
    origin, _, plain_name = name.strip().rpartition(":")
    candidates = [entry for entry in entries() if entry.kind in kinds]
    found = [e for e in candidates if e.name.casefold() == plain_name.casefold() and origin in ("", e.origin)]
    if not found:
        raise PluginError(f"unknown {' or '.join(kinds)} '{name}'. {suggest(name, {e.name for e in candidates})}")
    if len(found) > 1:
        built_in = [entry for entry in found if entry.origin == _BUILT_IN]
        if not built_in:
            raise PluginError(_clash(found))
        warn(_clash(found))
        found = built_in
    return load_method(found[0])


def load_method(entry: Entry) -> type:
    cls = entry.load()
    label = f"the {entry.kind} plugin '{entry.name}' from {entry.origin}"
    if getattr(cls, "interface", INTERFACE) > INTERFACE:
        raise PluginError(
            f"{label} was written for plugin interface {cls.interface}, and this crashuq has interface "
            f"{INTERFACE}. Upgrade crashuq, or install an older release of the plugin."
        )
    if not isinstance(cls, type) or getattr(cls, "kind", None) != entry.kind:
        module = "crashuq.campaign" if entry.kind in ("solver", "executor") else "crashuq"
        raise PluginError(f"{label} must be a class derived from {module}.{entry.kind.capitalize()}.")
    if missing := getattr(cls, "__abstractmethods__", None):
        raise PluginError(f"{label} lacks {', '.join(sorted(missing))}. Define it in the class.")
    return cls


def entry_of(cls: type) -> Entry | None:
    """The entry that a method's class is known by, if any."""
    candidates = entries(getattr(cls, "kind", None))
    for entry in candidates:
        if entry.target == f"{cls.__module__}:{cls.__qualname__}":
            return entry
    for entry in candidates:  # a package may offer the class from another of its modules
        module, _, attribute = entry.target.partition(":")
        if getattr(sys.modules.get(module), attribute, None) is cls:
            return entry
    return None


def method_class(kind: str, name: str) -> Any:
    """The class of a method, by kind and name."""
    return find([kind], name)


def create(kind: str, name: str, /, **options: Any) -> Any:
    """A method by kind and name, with checked options: `create("metamodel", "gp")`."""
    return method_class(kind, name).from_options(options)


def use_plugin_files(paths: Iterable[Path]) -> None:
    """Make these single-file plugins the active ones; those of the study before are put away."""
    registry = _registry()
    sources = {path: read_text(path) for path in paths}
    versions = {path: hashlib.sha256(text.encode()).hexdigest()[:12] for path, text in sources.items()}
    for path, version in list(registry.files.items()):
        if versions.get(path) != version:
            registry.remove(str(path), path.name)
            del registry.files[path]
    for path, text in sources.items():
        if path not in registry.files:
            module = _run_plugin_file(path, text)
            sys.modules[module.__name__] = module
            registry.add_hooks(module, str(path), path.name, versions[path])
            registry.files[path] = versions[path]


@functools.cache
def _run_plugin_file(path: Path, text: str) -> types.ModuleType:
    module = types.ModuleType(f"crashuq_file_{path.stem.replace('.', '_')}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(text, str(path), "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        raise PluginError(f"the plugin file {path} cannot be imported: {type(error).__name__}: {error}") from error
    return module


def import_plugin_code(module: str, found: Callable[[], bool]) -> None:
    """Import `module` if it belongs to an installed plugin; if it has moved, the rest of that plugin."""
    package = module.split(".")[0]
    siblings = [entry for entry in entries() if entry.target.split(":")[0].split(".")[0] == package]
    if siblings or package == "crashuq":
        with suppress(ImportError):
            importlib.import_module(module)
    for entry in siblings:
        if found():
            return
        with suppress(PluginError):
            entry.load()


def plugin_versions() -> dict[str, str]:
    """The version of each package and plugin file that offers something."""
    files = {path.name: version for path, version in _registry().files.items()}
    return {entry.origin: entry.version for entry in entries()} | files


def call_hook(name: str, /, **arguments: Any) -> list[Any]:
    """Call every plugin's hook, in the order of loading. One that fails becomes a warning."""
    answers = []
    for hook in getattr(_registry().manager.hook, name).get_hookimpls():
        try:
            answer = hook.function(*(arguments[key] for key in hook.argnames))
            if answer is not None:
                answers.append(list(answer) if isinstance(answer, types.GeneratorType) else answer)
        except Exception as error:
            reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            warn(f"The plugin '{Path(hook.plugin_name).name}' failed in {name}: {reason}")
    return answers
