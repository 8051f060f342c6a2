// What a structure can be coloured by. A colouring has a `label`, and a `layer` of values with their `colorscale`.
// It may have a fixed `range`, and `names` if its values count categories.
import { formatNumber, withUnit } from "./dom.js";
import { TEMPLATE } from "./plots.js";
import { extent, indices } from "./statistics.js";
import { chanceLayer, layerOf } from "./structure.js";

// Small values are light, so that the shading shows the shape where nothing happens.
const HEAT_COLOURS = ["#e3e9ef", "#f7dc7f", "#f29d3d", "#d1402b", "#70103c"];
const TRUST_COLOURS = ["#d1402b", "#f29d3d", "#f7dc7f", "#b5d6e8", "#2f86bd"];
const CATEGORY_COLOURS = TEMPLATE.layout.colorway.slice(0, 7);
const PART_COLOURS = [
  "#7fb2d6",
  "#f0bd62",
  "#6cc2a6",
  "#e58f62",
  "#d9a3c4",
  "#b9c2cb",
  "#e8e08a",
  "#9b95d1",
  "#a8c97f",
];
export const NEUTRAL = "#aab3bd";

function evenScale(colours) {
  return colours.map((colour, i) => [i / (colours.length - 1), colour]);
}

function steppedScale(colours) {
  return colours.flatMap((colour, i) => [i, i + 1].map((edge) => [edge / colours.length, colour]));
}

/** The scale for `values`: plotly's `colorscale`, `cmin` and `cmax`. */
export function colourScale({ colours, range, names }, values) {
  if (names) return { colorscale: steppedScale(colours), cmin: -0.5, cmax: colours.length - 0.5 };
  const [low, high] = range ?? extent(values);
  const largest = Math.max(-low, high) || 1;
  if (Math.min(-low, high) > 0.05 * largest) {
    return { colorscale: TEMPLATE.layout.colorscale.diverging, cmin: -largest, cmax: largest };
  }
  const isNegative = -low > high;
  const colorscale = evenScale(colours ?? (isNegative ? HEAT_COLOURS.toReversed() : HEAT_COLOURS));
  if (high > low) return { colorscale, cmin: low, cmax: high };
  return { colorscale, cmin: isNegative ? -largest : 0, cmax: isNegative ? 0 : largest };
}

/** The parameters that lead most often keep one colour each through all steps. */
function byLeader({ leading }) {
  const leaders = leading.leader.map(Math.round);
  const counts = leading.names.map(() => 0);
  for (const leader of leaders) if (leader >= 0) counts[leader]++;
  const led = indices(counts.length).filter((leader) => counts[leader]);
  const commonest = led.sort((a, b) => counts[b] - counts[a]).slice(0, CATEGORY_COLOURS.length);
  return {
    label: "largest total index",
    layer: leaders.map((leader) => (commonest.includes(leader) ? commonest.indexOf(leader) : commonest.length)),
    names: [...commonest.map((leader) => leading.names[leader]), "other or none"],
    colours: [...CATEGORY_COLOURS.slice(0, commonest.length), NEUTRAL],
  };
}

/** The colouring by `values`, which are in the field's unit and have all its directions. */
export function byValues(field, values, direction, what) {
  const name = field.directions.length > 1 ? `${what}, ${field.directions[direction]}` : what;
  return { label: withUnit({ name, unit: field.unit }), layer: layerOf(field, values, direction) };
}

function byChance(field, { direction, limit }) {
  const along = field.directions.length > 1 ? field.directions[direction] : field.name;
  const label = `share of the runs with ${along} ${limit.side} ${formatNumber(limit.value)} ${field.unit ?? ""}`;
  return { label, layer: chanceLayer(field, direction, limit), range: [0, 1] };
}

function byShare(field, { parameter }) {
  const { name, values } = field.shares[parameter];
  return { label: `total index of ${name}`, layer: values, range: [0, 1] };
}

function byMoment(key, what) {
  return (field, { direction }) => byValues(field, field[key], direction, field.runCount > 1 ? what : field.name);
}

/** For each choice: its `title`, whether a field `has` it, the controls that it `uses`, and how to `make` it. */
export const COLOURINGS = {
  mean: { title: "Mean", has: () => true, uses: ["direction", "scale"], make: byMoment("mean", "mean") },
  std: {
    title: "Standard deviation",
    has: (field) => field.std,
    uses: ["direction", "scale"],
    make: byMoment("std", "standard deviation"),
  },
  range: {
    title: "Range",
    has: (field) => field.range,
    uses: ["direction", "scale"],
    make: byMoment("range", "range"),
  },
  chance: {
    title: "Chance of passing a limit",
    has: (field) => field.range,
    uses: ["direction", "limit"],
    make: byChance,
  },
  leader: { title: "Leading parameter", has: (field) => field.leading, uses: [], make: byLeader },
  share: { title: "A parameter's share", has: (field) => field.shares.length, uses: ["parameter"], make: byShare },
  cop: {
    title: "Local CoP",
    has: (field) => field.cop,
    uses: [],
    make: (field) => ({ label: "CoP", layer: field.cop, range: [0, 1], colours: TRUST_COLOURS }),
  },
  erosion: {
    title: "How often it erodes",
    has: (field) => field.erosion,
    uses: [],
    make: (field) => ({ label: "share of the runs eroded", layer: field.erosion, range: [0, 1], showsEroded: true }),
  },
  part: {
    title: "Part",
    has: (field) => field.parts.length > 1,
    uses: [],
    make: (field) => ({ label: "part", names: field.parts, colours: PART_COLOURS }),
  },
};
