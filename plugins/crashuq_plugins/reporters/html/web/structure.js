// A field's data, as sections/fields/section.py wrote it, and what is read from it.
// A "place" is what has a value: a node, or an element. A "layer" has a value for each step and place.
import { unpackIndices, unpackLevels } from "./files.js";
import { indices } from "./statistics.js";

/** The same object with every packed array in it unpacked. */
async function unpackArrays(value) {
  if (value?.bytes !== undefined) return unpackLevels(value);
  if (value?.indices !== undefined) return unpackIndices(value.indices);
  if (Array.isArray(value)) return typeof value[0] === "object" ? Promise.all(value.map(unpackArrays)) : value;
  if (!value || typeof value !== "object") return value;
  const entries = Object.entries(value).map(async ([key, item]) => [key, await unpackArrays(item)]);
  return Object.fromEntries(await Promise.all(entries));
}

/** One of `count` equal pieces of an array. */
export function piece(values, index, count) {
  const size = values.length / count;
  return values.subarray(index * size, (index + 1) * size);
}

export function layerOf(field, values, direction) {
  return piece(values, direction, field.directions.length);
}

export function atStep(field, layer, step) {
  return piece(layer, step, field.time.length);
}

export async function unpackField(packed) {
  const field = await unpackArrays(packed);
  if (field.range) field.maximum = field.minimum.map((least, i) => least + field.range[i]);
  // A displacement moves its own mesh, and its values stand in the page only once.
  if (field.motion && !field.motion.mean) Object.assign(field.motion, { mean: field.mean, runs: field.runs });
  return field;
}

/** The quantile `field.levels[k]` of the runs, at position `i` of an array such as `field.mean`. */
function quantileAt(field, k, i) {
  if (k === 0) return field.minimum[i];
  if (k === field.levels.length - 1) return field.maximum[i];
  return field.minimum[i] + field.range[i] * field.quantiles[(k - 1) * field.mean.length + i];
}

/** Any quantile of the runs, between those that the page has. */
export function quantileOf(field, level, i) {
  const { levels } = field;
  const k = levels.findIndex((other) => other >= level);
  const share = (level - levels[k - 1]) / (levels[k] - levels[k - 1]);
  return (1 - share) * quantileAt(field, k - 1, i) + share * quantileAt(field, k, i);
}

/** The share of `count` runs that lie above the `limit`; with a `sign` of -1, below it. */
function shareBeyond(field, i, count, limit, sign) {
  const { levels } = field;
  const last = levels.length - 1;
  // Seen from the other side, the lowest runs are the highest. The levels are symmetric.
  const quantile = (k) => sign * quantileAt(field, sign > 0 ? k : last - k, i);
  const bound = sign * limit;
  if (!Number.isFinite(field.minimum[i])) return NaN;
  if (quantile(last) <= bound) return 0;
  let k = 0;
  while (quantile(k) <= bound) k++;
  if (k === 0) return 1;
  const between = (bound - quantile(k - 1)) / (quantile(k) - quantile(k - 1));
  const level = levels[k - 1] + between * (levels[k] - levels[k - 1]);
  // Run j of the sorted runs, counting from 0, is the quantile j / (count - 1). The small number absorbs rounding.
  const within = Math.floor(level * (count - 1) + 1e-9) + 1;
  return Math.max(count - within, 1) / count;
}

/** The layer of the share of the runs, among those that still have the place, that lie beyond a limit. */
export function chanceLayer(field, direction, { value, side }) {
  const size = field.mean.length / field.directions.length;
  return new Float64Array(size).map((_, i) => {
    const count = Math.round(field.runCount * (1 - (field.erosion?.[i] ?? 0)));
    return shareBeyond(field, direction * size + i, count, value, side === "above" ? 1 : -1);
  });
}

/**
 * The nodes' x, y and z, each at all steps in turn, moved by `scale` times the `displacement`. An eroded node stays
 * where it was last seen.
 */
export function movedNodes(field, displacement, scale) {
  const steps = field.time.length;
  return indices(3).map((k) => {
    const start = piece(field.coordinates, k, 3);
    const direction = field.motion?.directions.indexOf("xyz"[k]) ?? -1;
    const by = direction < 0 ? [] : piece(displacement, direction, field.motion.directions.length);
    const moved = new Float64Array(steps * start.length);
    for (let i = 0; i < moved.length; i++) {
      const node = i % start.length;
      const earlier = i < start.length ? start[node] : moved[i - start.length];
      moved[i] = Number.isFinite(by[i]) ? start[node] + scale * by[i] : earlier;
    }
    return moved;
  });
}

/** The `part` and the first `node` of a cell that has this place. */
export function locate(field, place) {
  for (const { corners, parts, places } of Object.values(field.cells)) {
    const count = corners.length / parts.length;
    const corner = places ? count * places.indexOf(place) : corners.indexOf(place);
    if (corner >= 0) return { part: parts[Math.floor(corner / count)], node: corners[corner] };
  }
}
