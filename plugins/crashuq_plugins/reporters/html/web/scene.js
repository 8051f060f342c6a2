// The traces and the layout that draw a structure in one state at one step.
import { NEUTRAL, colourScale } from "./colouring.js";
import { formatNumber } from "./dom.js";
import { INK, axisTitled, hasWebGl, plotText } from "./plots.js";
import { extent, indices } from "./statistics.js";
import { atStep } from "./structure.js";

const CORNER_COUNTS = { triangles: 3, lines: 2, points: 1 };
const SHADING = {
  flatshading: true,
  lighting: { ambient: 0.5, diffuse: 0.55, specular: 0.04, roughness: 0.9, fresnel: 0, facenormalsepsilon: 0 },
  lightposition: { x: 3000, y: 6000, z: 10000 },
};
const COLOUR_BAR = {
  orientation: "h",
  thickness: 9,
  len: 0.9,
  y: 1,
  ypad: 0,
  yanchor: "bottom",
  tickangle: 0,
  nticks: 6,
};
/** How far plotly's camera sees upward and sideways at a distance of 1, less a margin, in the narrowest usual panel. */
const SIGHT = { up: 0.39, sideways: 0.47 };
const ZOOM_STEP = 1.3;

/** The cells of one kind that are neither hidden nor eroded, each with its `nodes`, their `places`, and its `part`. */
function visibleCells(field, kind, { hiddenParts, step }, state) {
  const { corners, parts, places } = field.cells[kind];
  const count = CORNER_COUNTS[kind];
  const present = atStep(field, state.present, step);
  const cells = [];
  parts.forEach((part, index) => {
    const nodes = [...corners.subarray(count * index, count * (index + 1))];
    const cell = { index, part, nodes, places: places ? nodes.map(() => places[index]) : nodes };
    const isThere = state.colouring.showsEroded || cell.places.every((place) => Number.isFinite(present[place]));
    if (isThere && !hiddenParts.has(part)) cells.push(cell);
  });
  return cells;
}

/** The lowest and highest value of each layer in the parts that are shown: at the step, or at all steps. */
function shownExtents(field, layers, { step, scaleByStep, hiddenParts }) {
  const isShown = new Uint8Array(field.ids.length);
  for (const { corners, parts, places = corners } of Object.values(field.cells)) {
    places.forEach(
      (place, i) => (isShown[place] |= !hiddenParts.has(parts[Math.floor((i * parts.length) / places.length)])),
    );
  }
  const spanned = layers.map((layer) => (scaleByStep ? atStep(field, layer, step) : layer));
  return spanned.flatMap((values) => extent(values.filter((_, i) => isShown[i % isShown.length])));
}

/** How the places are coloured at a step, and what the mouse shows of them. */
function paintOf(field, { colouring, scaleLayers }, shown) {
  const { label, layer, names, colours } = colouring;
  const values = layer && atStep(field, layer, shown.step);
  const ends = layer && shownExtents(field, scaleLayers, shown);
  const ticks = names && { tickvals: indices(names.length), ticktext: names.map(plotText) };
  const valueText = (value) => (names ? plotText(names[value]) : formatNumber(value, 0, 3));
  return {
    values,
    scale: colourScale(colouring, ends),
    colorbar: layer && { ...COLOUR_BAR, ...ticks, outlinewidth: 0, title: { text: plotText(label), side: "top" } },
    colourOf: (place, part) => (layer ? values[place] : part % colours.length),
    textOf: (place, part) =>
      `${field.noun} ${plotText(field.ids[place])}<br>${layer ? valueText(values[place]) : plotText(names[part])}`,
  };
}

/** Of a triangle's places, one whose value most of them have. */
function commonestPlace({ places: [first, second, third] }, values) {
  return values && values[second] === values[third] ? second : first;
}

function surfaceTraces(field, cells, [x, y, z], paint, isFlat) {
  const mesh = (some) => {
    const [i, j, k] = indices(3).map((corner) => some.map(({ nodes }) => nodes[corner]));
    return { type: "mesh3d", x, y, z, i, j, k, ...SHADING };
  };
  const isKnown = ({ places, part }) => places.every((place) => Number.isFinite(paint.colourOf(place, part)));
  const known = cells.filter(isKnown);
  const unknown = cells.filter((cell) => !isKnown(cell));
  const places = isFlat ? known.map((cell) => commonestPlace(cell, paint.values)) : indices(x.length);
  const coloured = {
    ...mesh(known),
    ...paint.scale,
    name: "surface",
    intensitymode: isFlat ? "cell" : "vertex",
    intensity: places.map((place, i) => paint.colourOf(place, known[i]?.part) || 0),
    text: places.map((place, i) => paint.textOf(place, known[i]?.part)),
    customdata: places,
    hoverinfo: "text",
  };
  const grey = { ...mesh(unknown), name: "unknown", color: NEUTRAL, hoverinfo: "skip" };
  return [coloured, grey].filter(({ i }) => i.length);
}

/** The coordinates of lines between pairs of nodes, with a gap after each. */
function segments(pairs, positions) {
  const [x, y, z] = positions.map((axis) => pairs.flatMap(([start, end]) => [axis[start], axis[end], null]));
  return { type: "scatter3d", mode: "lines", x, y, z };
}

function outlineTrace(field, triangles, positions) {
  const isOutlined = new Set(field.outlines);
  const pairs = triangles.flatMap(({ index, nodes }) =>
    [0, 1, 2].filter((side) => isOutlined.has(3 * index + side)).map((side) => [nodes[side], nodes[(side + 1) % 3]]),
  );
  return { ...segments(pairs, positions), name: "outlines", line: { color: INK, width: 2 }, hoverinfo: "skip" };
}

function beamTrace(cells, positions, paint) {
  const atEnds = (of) => cells.flatMap(({ places: [start, end], part }) => [start, end, end].map((at) => of(at, part)));
  const pairs = cells.map(({ nodes }) => nodes);
  return {
    ...segments(pairs, positions),
    name: "beams",
    line: { width: 5, color: atEnds(paint.colourOf), ...paint.scale },
    text: atEnds(paint.textOf),
    customdata: atEnds((place) => place),
    hoverinfo: "text",
  };
}

/** A dot for each node of the cells: in space, or on two axes. With only one axis, the values are the second. */
function dotTrace(cells, positions, paint) {
  const byNode = new Map();
  for (const { nodes, places, part } of cells) nodes.forEach((node, i) => byNode.set(node, [places[i], part]));
  const dots = [...byNode.values()];
  const color = dots.map((dot) => paint.colourOf(...dot));
  const [x, y = color, z] = positions.map((axis) => [...byNode.keys()].map((node) => axis[node]));
  return {
    ...(z ? { type: "scatter3d", x, y, z } : { type: "scatter", x, y }),
    name: "dots",
    mode: "markers",
    marker: { size: dots.length > 2500 ? 3 : 5, color, ...paint.scale, line: { color: NEUTRAL, width: 0.5 } },
    text: dots.map((dot) => paint.textOf(...dot)),
    customdata: dots.map(([place]) => place),
    hoverinfo: "text",
  };
}

/** A mark on the place whose corridor is shown. */
function chosenTrace(cells, positions, place) {
  const cell = cells.find(({ places }) => places.includes(place));
  const nodes = cell?.nodes.filter((_, i) => cell.places[i] === place) ?? [];
  const centre = (axis) => nodes.reduce((sum, node) => sum + axis[node] / nodes.length, 0);
  const [x, y, z] = positions.map((axis) => (cell ? [centre(axis)] : []));
  const marker = { size: 5, color: "#00c2ff", line: { color: INK, width: 1 } };
  return { type: "scatter3d", mode: "markers", name: "chosen", x, y, z, marker, hoverinfo: "skip" };
}

/** Give the first trace that is coloured the colour bar. */
function withColourBar(traces, { colorbar }) {
  const scaled = traces.map((trace) => trace.marker ?? trace.line ?? trace).filter((style) => style.colorscale);
  scaled.forEach((style, i) => Object.assign(style, { colorbar, showscale: Boolean(colorbar) && i === 0 }));
  return traces;
}

/** The surface's x, y and z through all steps, their middle and their size. Loose beams and masses may lie outside. */
export function frameOf(field, moved) {
  const count = field.coordinates.length / 3;
  const onSurface = new Set(field.cells.triangles.corners);
  const axes = moved.map((axis) => axis.filter((_, i) => !onSurface.size || onSurface.has(i % count)));
  const ranges = axes.map(extent);
  const sizes = ranges.map(([low, high]) => high - low);
  return { axes, middle: ranges.map(([low, high]) => (low + high) / 2), sizes, diagonal: Math.hypot(...sizes) || 1 };
}

/** The least distance, in diagonals, at which a camera in the direction `[x, y, z]` sees the whole frame. */
function fittingDistance({ axes, middle, diagonal }, [x, y, z]) {
  const level = Math.hypot(x, y);
  const distances = axes[0].map((_, i) => {
    const [dx, dy, dz] = axes.map((axis, k) => (axis[i] - middle[k]) / diagonal);
    const forward = (dx * x + dy * y) / level;
    const sideways = (dy * x - dx * y) / level;
    const up = dz * level - forward * z;
    return forward * level + dz * z + Math.max(Math.abs(up) / SIGHT.up, Math.abs(sideways) / SIGHT.sideways);
  });
  return extent(distances)[1] || 1;
}

/** A view from above, from the side on which `point` lies, that faces the structure's broad sides most. */
export function firstCamera(frame, point) {
  const { middle, sizes, diagonal } = frame;
  const broadness = [sizes[1] * sizes[2], sizes[0] * sizes[2], 0.5 * sizes[0] * sizes[1]];
  const leanings = broadness.map((area) => 0.55 + area / (Math.max(...broadness) || 1));
  const isBehind = (k) => k < 2 && point[k] < middle[k] - 0.01 * diagonal;
  const direction = leanings.map((leaning, k) => (isBehind(k) ? -leaning : leaning) / Math.hypot(...leanings));
  const distance = fittingDistance(frame, direction);
  const [x, y, z] = direction.map((component) => component * distance);
  return { eye: { x, y, z }, center: { x: 0, y: 0, z: 0 }, up: { x: 0, y: 0, z: 1 } };
}

/** The camera so many `steps` nearer to `point`, which keeps its place on the screen. */
export function zoomed({ camera, frame }, point, steps) {
  const nearer = (position) => {
    const entries = [..."xyz"].map((axis, k) => {
      const focus = (point[k] - frame.middle[k]) / frame.diagonal;
      return [axis, focus + (position[axis] - focus) / ZOOM_STEP ** steps];
    });
    return Object.fromEntries(entries);
  };
  return { eye: nearer(camera.eye), center: nearer(camera.center), up: camera.up };
}

function spatialLayout({ middle, diagonal }, moved, camera) {
  const scene = { aspectmode: "manual", aspectratio: {}, camera: structuredClone(camera), dragmode: "orbit" };
  moved.forEach((axis, k) => {
    // plotly cuts off what lies outside the ranges, and looks at their middle.
    const reach = Math.max(diagonal, ...extent(axis).map((end) => 1.01 * Math.abs(end - middle[k])));
    scene[`${"xyz"[k]}axis`] = { visible: false, showspikes: false, range: [middle[k] - reach, middle[k] + reach] };
    scene.aspectratio["xyz"[k]] = (2 * reach) / diagonal;
  });
  return { scene, margin: { l: 0, r: 0, t: 60, b: 0, autoexpand: false }, showlegend: false };
}

/** Without WebGL the nodes are drawn on the two longest axes, and without coordinates by their order. */
function flatFigure(field, state, shown, cells, paint) {
  let positions = [indices(field.ids.length)];
  let axes = { xaxis: axisTitled(`${field.noun}, in order`), yaxis: axisTitled(state.colouring.label) };
  if (state.moved) {
    const [across, up] = indices(3).sort((a, b) => shown.frame.sizes[b] - shown.frame.sizes[a]);
    const axis = (k, more) => axisTitled("xyz"[k], { range: extent(state.moved[k]), ...more });
    positions = [across, up].map((k) => atStep(field, state.moved[k], shown.step));
    axes = { xaxis: axis(across), yaxis: axis(up, { scaleanchor: "x" }) };
  }
  return { data: withColourBar([dotTrace(cells, positions, paint)], paint), layout: { ...axes, showlegend: false } };
}

/**
 * The `data` and `layout` of a `state`: its `colouring`, the `moved` nodes, and a layer that is undefined where a
 * place is not `present`. The colour scale spans the `scaleLayers`, which are those of all states in view.
 */
export function structureFigure(field, state, shown) {
  const [triangles, lines, points] = Object.keys(CORNER_COUNTS).map((kind) => visibleCells(field, kind, shown, state));
  const all = [...triangles, ...lines, ...points];
  const paint = paintOf(field, state, shown);
  if (!state.moved || !hasWebGl()) return flatFigure(field, state, shown, all, paint);
  const positions = state.moved.map((axis) => atStep(field, axis, shown.step));
  const isFlat = Boolean(state.colouring.names || field.cells.triangles.places);
  const traces = [
    ...surfaceTraces(field, triangles, positions, paint, isFlat),
    lines.length && beamTrace(lines, positions, paint),
    points.length && dotTrace(points, positions, paint),
    shown.outlines && triangles.length && outlineTrace(field, triangles, positions),
    chosenTrace(all, positions, shown.place),
  ];
  const layout = spatialLayout(shown.frame, state.moved, shown.camera);
  return { data: withColourBar(traces.filter(Boolean), paint), layout };
}
