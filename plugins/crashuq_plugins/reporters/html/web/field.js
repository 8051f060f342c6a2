// A field on its structure: the panels, what they show, and the play through time.
import { corridorFigure } from "./corridor.js";
import { button, el, formatNumber, labelled } from "./dom.js";
import { fieldToolbar } from "./field-toolbar.js";
import { FIELD_VIEWS, usedControls, visibleDeviations } from "./field-views.js";
import { embeddedJson } from "./files.js";
import { createPanel } from "./panel.js";
import { drawPlot, onPlotEvents } from "./plots.js";
import { firstCamera, frameOf, structureFigure, zoomed } from "./scene.js";
import { extent, indices } from "./statistics.js";
import { atStep, layerOf, locate, movedNodes, piece, unpackField } from "./structure.js";

const PAUSE_BETWEEN_STEPS_MS = 120;
/** A mouse that moves further than so many pixels while it is pressed turns the structure, and chooses nothing. */
const CLICK_REACH = 4;

/** Without a limit of the study: a round value that the largest values pass. */
function firstLimit(field, direction) {
  const [low, high] = extent(layerOf(field, field.mean, direction));
  const side = -low > high ? "below" : "above";
  return { side, value: Number((0.8 * (side === "below" ? low : high)).toPrecision(2)) || 0 };
}

/** What is shown at first: the step at which the field scatters most, and the place that does; of one run, the end. */
function firstShown(field) {
  const direction = field.limit?.direction ?? field.directions.length - 1;
  const sizes = layerOf(field, field.std ?? field.mean, direction).map((value) => Math.abs(value) || 0);
  const totals = indices(field.time.length).map((step) => atStep(field, sizes, step).reduce((sum, size) => sum + size));
  const step = field.std ? totals.lastIndexOf(Math.max(...totals)) : totals.length - 1;
  const atThatStep = atStep(field, sizes, step);
  return {
    view: "statistics",
    colour: field.std ? "std" : "mean",
    direction,
    step,
    place: atThatStep.indexOf(extent(atThatStep)[1]),
    limit: field.limit ?? firstLimit(field, direction),
    parameter: 0,
    mode: 0,
    deviations: 2,
    deformation: 1,
    scaleByStep: false,
    outlines: true,
    hiddenParts: new Set(),
    playing: false,
  };
}

/** One of the two panels that show the structure. */
function scenePanel(viewer, side) {
  const { field, shown } = viewer;
  let pointed;
  let pressed;
  const render = async (panel) => {
    const state = viewer.states()[side];
    if (!state) return;
    panel.element.querySelector("h4").textContent = state.title;
    panel.imageTitle = `${field.name}: ${state.title}, ${viewer.timeText()}`;
    const { data, layout } = structureFigure(field, state, shown);
    await drawPlot(panel.plot, data, layout);
    onPlotEvents(panel.plot, {
      relayout: (event) => event["scene.camera"] && viewer.redraw({ camera: event["scene.camera"] }),
      hover: ({ points: [point] }) => (pointed = point.data.customdata?.[point.pointNumber]),
      unhover: () => (pointed = undefined),
    });
    viewer.playOn();
  };
  const panel = createPanel({ title: side ? "Second structure" : "Structure", height: 520, render });
  // plotly's own click event also comes at the start of a drag.
  panel.plot.onpointerdown = (event) => (pressed = { x: event.clientX, y: event.clientY, place: pointed });
  addEventListener("pointerup", ({ clientX, clientY }) => {
    const isClick = pressed && Math.hypot(clientX - pressed.x, clientY - pressed.y) <= CLICK_REACH;
    const place = pointed ?? pressed?.place;
    pressed = undefined;
    if (isClick && place !== undefined) viewer.redraw({ place });
  });
  const zoomByWheel = (event) => {
    event.stopPropagation();
    if (!event.ctrlKey || !shown.camera) return; // the wheel alone scrolls the page
    event.preventDefault();
    viewer.zoom(-Math.sign(event.deltaY) / 2);
  };
  panel.plot.addEventListener("wheel", zoomByWheel, { capture: true, passive: false });
  panel.element.classList.add("scene");
  return panel;
}

function corridorPanel({ field, shown, redraw }) {
  const id = el("input.id", { type: "text", ariaLabel: field.noun === "node" ? "Node" : "Element" });
  id.oninput = () => id.setCustomValidity("");
  id.onchange = () => {
    const place = field.ids.indexOf(id.value.trim());
    id.setCustomValidity(place < 0 ? `The page does not show this ${field.noun}.` : "");
    if (id.reportValidity()) redraw({ place });
  };
  const partOfPlace = () => locate(field, shown.place).part;
  const hide = button("Hide its part", () => redraw({ hiddenParts: new Set([...shown.hiddenParts, partOfPlace()]) }));
  const hasParts = field.parts.length > 1;
  let listed;
  const render = (panel) => {
    const name = `${field.noun} ${field.ids[shown.place]}`;
    if (listed !== shown.place) id.value = field.ids[shown.place];
    listed = shown.place;
    panel.imageTitle = `${field.name} at ${name}`;
    const where = hasParts ? `It belongs to: ${field.parts[partOfPlace()]}. ` : "";
    panel.caption.textContent = `${where}Click the structure for another ${field.noun}.`;
    const { data, layout } = corridorFigure(field, shown, usedControls(shown).includes("limit") && shown.limit);
    return drawPlot(panel.plot, data, layout);
  };
  return createPanel({ title: "Corridor", height: 300, controls: [labelled(id), hasParts && hide], render });
}

export async function startField(root) {
  const field = await unpackField(embeddedJson(root));
  const shown = firstShown(field);
  if (field.coordinates) {
    const { node } = locate(field, shown.place);
    const point = indices(3).map((k) => piece(field.coordinates, k, 3)[node]);
    shown.frame = frameOf(field, movedNodes(field, field.motion?.mean, 1));
    shown.camera = firstCamera(shown.frame, point);
    shown.deviations = visibleDeviations(field, shown.frame);
  }
  let states;
  let awaitsStep = false;
  const viewer = {
    field,
    shown,
    timeText: () => `${field.timeLabel}: ${formatNumber(field.time[shown.step])}`,
    states: () => states,
    /** Change what is shown, and work out the states anew. */
    change(changes) {
      Object.assign(shown, changes);
      states = FIELD_VIEWS[shown.view].states(field, shown);
      states.forEach((state) => (state.scaleLayers = states.map(({ colouring }) => colouring.layer)));
      viewer.redraw({});
    },
    /** Change only how the states are shown. */
    redraw(changes) {
      Object.assign(shown, changes);
      panels[1].element.hidden = states.length === 1;
      toolbar.update();
      panels.forEach((panel) => panel.refresh());
    },
    zoom(steps) {
      const { node } = locate(field, shown.place);
      const point = states[0].moved.map((axis) => atStep(field, axis, shown.step)[node]);
      viewer.redraw({ camera: zoomed(shown, point, steps) });
    },
    /** Once a step is drawn, go on to the next, so that a slow machine leaves none out. */
    playOn() {
      if (!shown.playing || awaitsStep) return;
      awaitsStep = true;
      setTimeout(() => {
        awaitsStep = false;
        const step = Math.min(shown.step + 1, field.time.length - 1);
        if (shown.playing) viewer.redraw({ step, playing: step < field.time.length - 1 });
      }, PAUSE_BETWEEN_STEPS_MS);
    },
  };
  const panels = [scenePanel(viewer, 0), scenePanel(viewer, 1), corridorPanel(viewer)];
  const toolbar = fieldToolbar(viewer);
  viewer.change({});
  const elements = panels.map(({ element }) => element);
  root.append(toolbar.element, el("div.charts", {}, elements), el("p.aside", {}, root.dataset.caption));
}
