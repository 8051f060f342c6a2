// The views of a field. Each gives one state of the structure, or two that stand side by side.
import { COLOURINGS, byValues } from "./colouring.js";
import { formatNumber } from "./dom.js";
import { extent } from "./statistics.js";
import { layerOf, movedNodes } from "./structure.js";

/** A change of shape by this share of the structure's size is seen at a glance. */
const VISIBLE_MOVE = 0.03;

/** The structure in one state: with this `colouring`, moved by a `displacement`, and eroded as the `values` are. */
function stateOf(field, shown, title, colouring, displacement, values = field.mean) {
  const moved = field.coordinates && movedNodes(field, displacement, shown.deformation);
  return { title, colouring, moved, present: layerOf(field, values, 0) };
}

function statisticStates(field, shown) {
  const { title, make } = COLOURINGS[shown.colour];
  return [stateOf(field, shown, title, make(field, shown), field.motion?.mean)];
}

function movesItself(field) {
  return field.motion?.mean === field.mean;
}

/** So many standard deviations that the first mode changes the shape visibly, and at least 2. */
export function visibleDeviations(field, { diagonal }) {
  if (!movesItself(field) || !field.modes.length) return 2;
  const largestMove = extent(field.modes[0].values)[1];
  return Math.min(Math.max(2, Number(((VISIBLE_MOVE * diagonal) / largestMove).toPrecision(1))), 1000);
}

/** The mean shape less and plus a multiple of a mode. Only a mode of the displacement changes the shape. */
function modeStates(field, shown) {
  return [-shown.deviations, shown.deviations].map((factor) => {
    const change = field.modes[shown.mode].values.map((value) => factor * value);
    if (field.directions.at(-1) === "resultant") {
      layerOf(field, change, field.directions.length - 1).forEach((length, i, all) => (all[i] = Math.abs(length)));
    }
    const displacement = movesItself(field) ? field.mean.map((mean, i) => mean + change[i]) : field.motion?.mean;
    const title = `Mean ${factor < 0 ? "−" : "+"} ${formatNumber(Math.abs(factor))} σ of mode ${shown.mode + 1}`;
    return stateOf(field, shown, title, byValues(field, change, shown.direction, "change from the mean"), displacement);
  });
}

function runStates(field, shown) {
  return field.runs.map(({ name, values }, i) => {
    const colouring = byValues(field, values, shown.direction, field.name);
    return stateOf(field, shown, `Run ${name}`, colouring, field.motion?.runs[i].values, values);
  });
}

/** For each view: its `title`, whether a field `has` it, the controls that it `uses`, and its `states`. */
export const FIELD_VIEWS = {
  statistics: { title: "Statistics", has: () => true, uses: ["colour"], states: statisticStates },
  modes: {
    title: "Modes of scatter",
    has: (field) => field.modes.length,
    uses: ["mode", "direction", "scale"],
    states: modeStates,
  },
  runs: { title: "Extreme runs", has: (field) => field.runs.length, uses: ["direction", "scale"], states: runStates },
};

export function usedControls({ view, colour }) {
  return [...FIELD_VIEWS[view].uses, ...(view === "statistics" ? COLOURINGS[colour].uses : [])];
}
