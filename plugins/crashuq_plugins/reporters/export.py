"""The command `crashuq export`, and `export_fields` for scripts."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

import crashuq
from crashuq import Boundary, InputError
from crashuq.toolkit.fortran import fortran_number

_MOST_MODES = 50


def export_fields(
    results: crashuq.Results,
    directory: str | Path | None = None,
    *,
    fields: Sequence[str] | None = None,
    above: Mapping[str, float] | None = None,
    below: Mapping[str, float] | None = None,
    modes: int = 3,
    displacement: str | None = None,
) -> dict[str, Path]:
    """Write a study's fields for ParaView, at full size and with all that the report can colour them by.

    Args:
        results: The study's results.
        directory: Where to write; by default the folder `export` in the results folder.
        fields: The fields to write; by default all that have coordinates.
        above: A limit by field, for a map of the chance of a value above it.
        below: Likewise for a value below it.
        modes: How many of the main modes of scatter to write.
        displacement: The field that deforms the structure; by default the displacement on the same nodes.

    Returns:
        The .pvd file of each field, which ParaView opens as a time series. A .txt file beside it explains the arrays.

    Raises:
        InputError: A name is no field, or a field has no coordinates.
    """
    from crashuq_plugins.reporters.field_maps import FieldMaps, fields_of
    from crashuq_plugins.reporters.paraview import write_series

    if not 0 <= modes <= _MOST_MODES:
        raise InputError(f"modes must lie between 0 and {_MOST_MODES}, got {modes}.")
    names = _chosen(fields_of(results), [fields] if isinstance(fields, str) else fields)
    limits: dict[str, list[Boundary]] = {name: [] for name in names}
    for side, given in (("above", above), ("below", below)):
        for name, value in (given or {}).items():
            if name not in names:
                raise InputError(f"{side} names '{name}', which is no field to export. {crashuq.suggest(name, names)}")
            if not math.isfinite(value):
                raise InputError(f"the limit of '{name}' is {value}. Give a finite number.")
            limits[name].append(Boundary(value, "", "above" if side == "above" else "below", inclusive=False))
    folder = results.directory / "export" if directory is None else Path(directory)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the export.")
    written = {}
    for name, stem in zip(names, _file_stems(fields_of(results), names), strict=True):
        maps = FieldMaps(results, name)
        written[name] = write_series(maps, maps.displacement(displacement), limits[name], modes, folder / stem)
        if not maps.is_sample:
            crashuq.warn(f"'{name}': {maps.basis}")
    return written


def _chosen(known: Mapping[str, crashuq.Field], wanted: Sequence[str] | None) -> list[str]:
    if not known:
        raise InputError("this study has no field. Read one under [outputs], or add one to a table under `fields`.")
    for name in wanted or ():
        if name not in known:
            raise InputError(f"'{name}' is no field. {crashuq.suggest(name, known)}")
    names = list(dict.fromkeys(wanted or known))
    placed = [name for name in names if known[name].coordinates is not None]
    if unplaced := [f"'{name}'" for name in names if name not in placed]:
        text = f"without coordinates, {crashuq.list_names(unplaced)} cannot be drawn. Name a deck with the option mesh."
        if wanted or not placed:
            raise InputError(text)
        crashuq.warn(text[0].upper() + text[1:])
    return placed


def _file_stems(known: Mapping[str, crashuq.Field], names: Sequence[str]) -> list[str]:
    """Names that any file system takes and tells apart, and that do not depend on which fields are chosen."""
    stems: dict[str, str] = {}
    for name in known:
        stem = re.sub(r"[^\w-]", "_", name)[:60]
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += "_"
        stems[name] = stem
    return [stems[name] for name in names]


def _limits(flag: str, texts: Sequence[str] | None) -> dict[str, float]:
    """The fields and the numbers in texts such as "strain=0.2"."""
    limits = {}
    for text in texts or ():
        name, _, value = (piece.strip() for piece in text.rpartition("="))
        if name in limits:
            raise InputError(f"{flag} names '{name}' twice. Give one limit for each field.")
        if not name or (number := fortran_number(value)) is None:
            raise InputError(f"{flag} takes FIELD=NUMBER with a decimal point, such as strain=0.2; got '{text}'.")
        limits[name] = number
    return limits


def export(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    out: Annotated[Path | None, typer.Option(help="The folder to write to; by default DIR/export.")] = None,
    fields: Annotated[str, typer.Option(metavar="A,B", help="The fields to write; by default all.")] = "",
    above: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=NUMBER", help="Map the chance of a value above this limit.")
    ] = None,
    below: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=NUMBER", help="Map the chance of a value below this limit.")
    ] = None,
    modes: Annotated[int, typer.Option(help="How many of the main modes of scatter to write.")] = 3,
    displacement: Annotated[
        str | None, typer.Option(metavar="FIELD", help="The field that deforms the structure, if not the one found.")
    ] = None,
) -> None:
    """Write the fields for ParaView: the deformed mesh over time, with mean, scatter, chances, shares and modes."""
    written = export_fields(
        crashuq.Results.load(directory),
        out,
        fields=[name.strip() for name in fields.split(",") if name.strip()] or None,
        above=_limits("--above", above),
        below=_limits("--below", below),
        modes=modes,
        displacement=displacement,
    )
    for path in written.values():
        crashuq.tell(f"Open {path} in ParaView. {path.stem}.txt explains its arrays.")


@crashuq.hookimpl
def crashuq_add_commands(app: typer.Typer) -> None:
    app.command()(export)
