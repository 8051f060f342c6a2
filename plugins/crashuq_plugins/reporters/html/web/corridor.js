// The corridor of one node or element over time.
import { withUnit } from "./dom.js";
import { BLUE, GREY, INK, TEMPLATE, VERMILION, axisTitled, plotText } from "./plots.js";
import { indices } from "./statistics.js";
import { quantileOf } from "./structure.js";

const RUN_COLOURS = [TEMPLATE.layout.colorway[2], VERMILION];

/** The `data` and `layout` of the chosen place's corridor, with marks at the chosen step and at a `limit`. */
export function corridorFigure(field, { direction, place, step }, limit) {
  const { time, ids } = field;
  const positions = indices(time.length).map((at) => (direction * time.length + at) * ids.length + place);
  const over = (values) => positions.map((i) => values[i]);
  const quantile = (level) => positions.map((i) => quantileOf(field, level, i));
  const curve = (name, y, color, width) => {
    const mode = time.length > 1 ? "lines" : "markers";
    return { name: plotText(name), x: time, y, mode, line: { color, width } };
  };
  const band = (name, lower, upper, opacity) => {
    const known = indices(time.length).filter((at) => Number.isFinite(lower[at]));
    const around = (there, back) => [...known.map((at) => there[at]), ...known.map((at) => back[at]).reverse()];
    const outline = curve(name, around(lower, upper), BLUE, 0);
    return { ...outline, x: around(time, time), fill: "toself", fillcolor: BLUE, opacity, hoverinfo: "skip" };
  };
  const data = [curve(field.range ? "mean" : field.name, over(field.mean), BLUE, 2)];
  if (field.range) {
    data.unshift(
      band("all runs", over(field.minimum), over(field.maximum), 0.12),
      band("middle 90 %", quantile(0.05), quantile(0.95), 0.28),
    );
    data.push(...field.runs.map(({ name, values }, i) => curve(`run ${name}`, over(values), RUN_COLOURS[i], 1)));
  }
  const shapes = [
    { type: "line", x0: time[step], x1: time[step], yref: "paper", y0: 0, y1: 1, line: { color: GREY, width: 1 } },
  ];
  if (limit) {
    const line = { color: INK, width: 1, dash: "dash" };
    shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: limit.value, y1: limit.value, line });
  }
  const name = field.directions.length > 1 ? `${field.name}, ${field.directions[direction]}` : field.name;
  const yaxis = axisTitled(withUnit({ name, unit: field.unit }));
  const legend = { yref: "container", y: 1, yanchor: "top" };
  return { data, layout: { xaxis: axisTitled(field.timeLabel), yaxis, shapes, legend } };
}
