// A field's mean, scatter and leading parameter on its nodes, with a slider through time.
import { checkbox, dropdown, el, formatNumber, labelled, switcher, withUnit } from "./dom.js";
import { embeddedJson, unpackLevels } from "./files.js";
import { createPanel } from "./panel.js";
import { GREY, TEMPLATE, axisTitled, drawPlot, hasWebGl, plotText } from "./plots.js";
import { extent, indices } from "./statistics.js";

const MOST_LEADERS = 7;

async function unpackField(field) {
  const optional = (packed) => (packed ? unpackLevels(packed) : null);
  return {
    ...field,
    mean: await unpackLevels(field.mean),
    std: await optional(field.std),
    coordinates: field.coordinates && (await Promise.all(field.coordinates.map(unpackLevels))),
    leader: (await optional(field.leading?.leader))?.map(Math.round),
    share: await optional(field.leading?.share),
  };
}

/** The parameters that lead most often keep one colour each through all steps. */
function commonestLeaders(field) {
  const counts = field.leading.names.map(() => 0);
  for (const leader of field.leader) if (leader >= 0) counts[leader]++;
  const led = indices(counts.length).filter((leader) => counts[leader]);
  return led.sort((a, b) => counts[b] - counts[a]).slice(0, MOST_LEADERS);
}

/** Where the nodes are drawn: in space, on the two longest axes without WebGL, or by number without coordinates. */
function fieldFrame(field, moved, layer) {
  const { coordinates, mean, nodes, time } = field;
  if (!coordinates) return { positions: [indices(nodes.length)], layout: { xaxis: axisTitled("node, in order") } };
  const block = nodes.length * time.length;
  const positions = coordinates.map((axis, k) => (moved ? axis.map((at, i) => at + layer(mean, k)[i]) : axis));
  const ranges = coordinates.map((axis, k) =>
    extent(moved ? mean.subarray(k * block, (k + 1) * block).map((by, i) => by + axis[i % nodes.length]) : axis),
  );
  const longest = Math.max(...ranges.map(([low, high]) => high - low)) || 1;
  const padded = ranges.map(([low, high]) => [low - 0.04 * longest, high + 0.04 * longest]);
  const sizes = padded.map(([low, high]) => (high - low) / longest);
  const axis = (k, more) => axisTitled("xyz"[k], { range: padded[k], ...more });
  if (coordinates.length === 3 && hasWebGl()) {
    const scale = 2 / Math.hypot(...sizes);
    const aspectratio = { x: scale * sizes[0], y: scale * sizes[1], z: scale * sizes[2] };
    const [xaxis, yaxis, zaxis] = sizes.map((size, k) => axis(k, { nticks: 3 + Math.round(4 * size) }));
    const camera = { eye: { x: 1.7, y: -2.1, z: 1.1 }, center: { z: -0.1 } };
    const scene = { xaxis, yaxis, zaxis, aspectmode: "manual", aspectratio, camera };
    return { positions, layout: { scene, margin: { l: 0, r: 0, t: 0, b: 0 } } };
  }
  const [a, b = a] = indices(sizes.length).sort((i, j) => sizes[j] - sizes[i]);
  return { positions: [positions[a], positions[b]], layout: { xaxis: axis(a), yaxis: axis(b, { scaleanchor: "x" }) } };
}

export async function startField(root) {
  const field = await unpackField(embeddedJson(root));
  const [count, steps] = [field.nodes.length, field.time.length];
  const shown = { quantity: field.std ? "std" : "mean", direction: field.directions.length - 1, moved: false };
  const names = { std: "Scatter", mean: "Mean", leader: "Leading parameter" };
  const leaders = field.leader ? commonestLeaders(field) : [];
  const change = (key, convert) => (value) => {
    shown[key] = convert(value);
    panel.refresh();
  };
  const slider = el("input", { type: "range", ariaLabel: "Step", max: steps - 1, oninput: () => panel.refresh() });
  slider.value = steps - 1;
  const moment = el("output");
  const direction = dropdown("Direction", [...field.directions.entries()], change("direction", Number), shown.direction);
  const canMove = field.coordinates?.length === 3 && field.directions.slice(0, 3).join("") === "xyz";

  function render({ plot, caption }) {
    const step = Number(slider.value);
    const layer = (values, k) => values.subarray((k * steps + step) * count, (k * steps + step + 1) * count);
    const { positions, layout } = fieldFrame(field, shown.moved, layer);
    const byLeader = shown.quantity === "leader";
    const values = byLeader ? layer(field.share, 0) : layer(field[shown.quantity], shown.direction);
    const what = byLeader ? "total index" : shown.quantity === "std" ? "standard deviation" : "mean";
    const trace = (nodes, name, marker) => {
      const [x, y, z] = [...positions, values].map((axis) => nodes.map((node) => axis[node]));
      const text = nodes.map((node) => `node ${plotText(field.nodes[node])}<br>${what} ${formatNumber(values[node])}`);
      const place = layout.scene ? { type: "scatter3d", x, y, z } : { type: "scatter", x, y };
      const size = count > 2500 ? 3.5 : 5;
      return { ...place, mode: "markers", name: plotText(name), text, hoverinfo: "text", marker: { size, ...marker } };
    };
    let data;
    if (byLeader) {
      const leader = layer(field.leader, 0);
      const ledBy = (test) => indices(count).filter((node) => test(leader[node]));
      data = [
        ...leaders.map((which, i) =>
          trace(ledBy((other) => other === which), field.leading.names[which], { color: TEMPLATE.layout.colorway[i] }),
        ),
        trace(ledBy((other) => !leaders.includes(other)), "another, or no scatter", { color: GREY }),
      ];
    } else {
      const block = steps * count;
      const [cmin, cmax] = extent(field[shown.quantity].subarray(shown.direction * block, (shown.direction + 1) * block));
      const nodes = indices(count).filter((node) => Number.isFinite(values[node]));
      const colorbar = { ...axisTitled(withUnit({ name: what, unit: field.unit })), len: 0.8 };
      data = [trace(nodes, what, { color: nodes.map((node) => values[node]), colorscale: "Viridis", cmin, cmax, colorbar })];
    }
    if (positions.length === 1) layout.yaxis = axisTitled(what);
    direction.disabled = byLeader;
    moment.textContent = `${field.timeLabel}: ${formatNumber(field.time[step])}`;
    const along = byLeader ? "" : ` (${field.directions[shown.direction]})`;
    panel.imageTitle = `${names[shown.quantity]} of ${field.name}${along}, ${moment.textContent}`;
    const key = byLeader ? "The colour is the parameter with the largest total index." : "All steps share one scale.";
    caption.textContent = `${key} ${root.dataset.caption}`;
    const legend = { itemsizing: "constant", y: 1, yanchor: "top" };
    return drawPlot(plot, data, { ...layout, showlegend: byLeader, legend, uirevision: String(shown.moved) });
  }

  const panel = createPanel({
    title: withUnit(field),
    height: 520,
    wide: true,
    controls: [
      switcher(Object.entries(names).filter(([key]) => field[key]), change("quantity", String)),
      field.directions.length > 1 && labelled(direction),
      canMove && checkbox("Move nodes by the mean", false, change("moved", Boolean)),
      steps > 1 && el("label.slider", {}, slider, moment),
    ],
    render,
  });
  root.append(panel.element);
}
