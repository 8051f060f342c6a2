"""Each field on its structure, as data for field.js, within the room that the page has."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import crashuq
from crashuq_plugins.reporters.field_maps import FieldMaps, fields_of
from crashuq_plugins.reporters.html.blocks import Part, guarded, pages
from crashuq_plugins.reporters.html.markup import Html, json_script, tag
from crashuq_plugins.reporters.html.sections.fields.cells import outlines
from crashuq_plugins.reporters.html.sections.fields.layers import bytes_per_value, has_every_run, layers
from crashuq_plugins.reporters.html.sections.fields.scene import Scene, scene_of
from crashuq_plugins.reporters.html.sections.runs import time_label
from crashuq_plugins.reporters.html.thinning import evenly, packed, packed_indices

MAX_NODES = 12_000
"""With more, the page would play too slowly."""
MAX_FIELD_STEPS = 25
_LEAST_NODES = 200
_MOST_BYTES = 13_000_000
"""What all fields together may put into the page. As text, it takes a third more."""
_MOTION_BYTES = 24
"""At one node and step, of the displacement that deforms another field: its mean and two runs."""
_GEOMETRY_BYTES = 60
"""For one node: its id, its coordinates and its two triangles."""


def _geometry(scene: Scene, field: crashuq.Field) -> dict[str, Any]:
    """The scene, with nodes and places counted among those that it uses."""

    def indices(values: crashuq.Array) -> dict[str, str]:
        return {"indices": packed_indices(values)}

    by_kind = {}
    for kind, cells in scene.cells.items():
        corners = np.searchsorted(scene.nodes, cells.corners)
        by_kind[kind] = {"corners": indices(corners), "parts": indices(scene.parts[cells.elements])}
        if scene.element_rows is not None:
            by_kind[kind]["places"] = indices(np.searchsorted(scene.places, scene.element_rows[cells.elements]))
    geometry = {
        "noun": "element" if field.on_elements else "node",
        "ids": [str(place) for place in field.node_ids[scene.places]],
        "parts": scene.part_names,
        "cells": by_kind,
        "outlines": [],
    }
    if scene.coordinates is None:
        return geometry
    triangles = scene.cells["triangles"]
    outlined = outlines(scene.coordinates, triangles.corners, scene.parts[triangles.elements])
    coordinates = packed(scene.coordinates[scene.nodes].T, by_row=True)
    return geometry | {"coordinates": coordinates, "outlines": indices(outlined)}


def _caption(maps: FieldMaps, scene: Scene, every_run: bool) -> str:
    sentences = [maps.basis]
    if not every_run:
        sentences.append("A chance between 0 and 1 is estimated from the runs' deciles; crashuq export counts it.")
    sizes = (("nodes", len(scene.nodes), scene.full_count), ("steps", len(maps.steps), len(maps.field.time)))
    if fewer := [f"{shown:,} of {count:,} {what}" for what, shown, count in sizes if shown < count]:
        sentences.append(f"Simplified to {' and '.join(fewer)}; crashuq export writes all for ParaView.")
    if maps.field.mesh is None:
        sentences.append("The field has no elements, so its nodes are drawn as dots.")
    return " ".join(sentences)


def _viewer(results: crashuq.Results, name: str, field: crashuq.Field, budget: int) -> Html:
    steps = evenly(len(field.time), MAX_FIELD_STEPS)
    whole = FieldMaps(results, name, steps=steps)
    # A simplified surface has two triangles for each node, and on elements each has values of its own.
    step_bytes = bytes_per_value(whole) * (2 if field.on_elements else 1)
    if whole.displacement() not in (None, whole):
        step_bytes += _MOTION_BYTES
    node_bytes = step_bytes * len(steps) + _GEOMETRY_BYTES
    scene = scene_of(whole, min(MAX_NODES, max(_LEAST_NODES, budget // node_bytes)))
    maps = FieldMaps(results, name, scene.places, steps)
    every_run = has_every_run(maps, budget - node_bytes * len(scene.nodes))
    data = {
        "name": name,
        "unit": field.unit,
        "timeLabel": time_label(field),
        "time": field.time[steps].tolist(),
        **_geometry(scene, field),
        **layers(maps, scene.nodes, every_run),
    }
    return tag("div.field", json_script(data), data_caption=_caption(maps, scene, every_run))


def fields_part(results: crashuq.Results) -> Part | None:
    fields = fields_of(results)
    if not fields:
        return None
    viewers: dict[str, Html] = {}
    room = _MOST_BYTES
    for name in sorted(fields, key=lambda name: fields[name].values.size):  # the larger get what the smaller leave
        budget = room // (len(fields) - len(viewers))
        viewers[name] = guarded(f"the field '{name}'", functools.partial(_viewer, results, name, fields[name], budget))
        room -= len(viewers[name]) * 3 // 4
    lead = "Where and when the structure scatters. Drag to turn it, and with the right button to move it."
    return Part("Fields", pages({name: viewers[name] for name in fields}, "Field"), lead)
