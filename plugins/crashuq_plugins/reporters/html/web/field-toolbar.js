// The controls of a field's viewer.
import { COLOURINGS } from "./colouring.js";
import { button, checkbox, dropdown, el, formatNumber, labelled, namesOf, switcher } from "./dom.js";
import { FIELD_VIEWS, usedControls } from "./field-views.js";
import { indices } from "./statistics.js";

/** The [key, title] of those views or colourings that the field has. */
function choicesFor(field, choices) {
  return Object.entries(choices).flatMap(([key, { title, has }]) => (has(field) ? [[key, title]] : []));
}

/** An input for a number. While its text is no number, it is marked, and the last number holds. */
function numberInput(name, value, onchange) {
  const input = el("input", { type: "number", step: "any", required: true, ariaLabel: name, value });
  input.onchange = () => input.reportValidity() && onchange(input.valueAsNumber);
  return input;
}

/** The drawer with a checkbox for each part. `update` brings it in line with what is shown. */
function partsDrawer({ field, shown, redraw }) {
  const setShown = (parts, isShown) => {
    parts.forEach((part) => (isShown ? shown.hiddenParts.delete(part) : shown.hiddenParts.add(part)));
    redraw({});
  };
  const boxes = field.parts.map((name, part) => checkbox(name, true, (checked) => setShown([part], checked)));
  const search = el("input", { type: "search", ariaLabel: "Find parts", placeholder: "Find parts" });
  search.oninput = () => {
    const wanted = search.value.toLowerCase();
    boxes.forEach((box, part) => (box.hidden = !field.parts[part].toLowerCase().includes(wanted)));
  };
  const listed = () => indices(boxes.length).filter((part) => !boxes[part].hidden);
  const actions = [
    button("Show these", () => setShown(listed(), true)),
    button("Hide these", () => setShown(listed(), false)),
  ];
  const element = el(
    "div.drawer",
    { hidden: true },
    el("div.controls", {}, search, actions),
    el("div.controls.part-list", {}, boxes),
  );
  const toggle = button("Parts", () => {
    element.hidden = !element.hidden;
    toggle.ariaPressed = String(!element.hidden);
  });
  const update = () => {
    boxes.forEach((box, part) => (box.control.checked = !shown.hiddenParts.has(part)));
    toggle.textContent = shown.hiddenParts.size ? `Parts (${shown.hiddenParts.size} hidden)` : "Parts";
  };
  return { element, toggle, update };
}

/** The controls that only some views and colourings use, by the names in their `uses`. */
function optionalControls({ field, shown, change, redraw }) {
  const list = (label, key, names) =>
    labelled(dropdown(label, [...names.entries()], (value) => change({ [key]: Number(value) }), shown[key]));
  const setLimit = (changes) => change({ limit: { ...shown.limit, ...changes } });
  const modeNames = field.modes.map(({ share }, i) => `${i + 1}: ${formatNumber(100 * share, 0, 3)} % of the variance`);
  const colourings = choicesFor(field, COLOURINGS);
  return {
    colour: [labelled(dropdown("Colour", colourings, (colour) => change({ colour }), shown.colour))],
    mode: [
      list("Mode", "mode", modeNames),
      labelled(numberInput("Standard deviations", shown.deviations, (deviations) => change({ deviations }))),
    ],
    parameter: [list("Parameter", "parameter", namesOf(field.shares))],
    direction: field.directions.length > 1 ? [list("Direction", "direction", field.directions)] : [],
    limit: [
      dropdown("Side", ["above", "below"], (side) => setLimit({ side }), shown.limit.side),
      el(
        "label",
        {},
        numberInput("Limit", shown.limit.value, (value) => setLimit({ value })),
        field.unit,
      ),
    ],
    scale: [checkbox("Scale to each step", false, (scaleByStep) => redraw({ scaleByStep }))],
  };
}

/** The toolbar's `element`, and `update`, which brings it in line with what is shown. */
export function fieldToolbar(viewer) {
  const { field, shown, change, redraw } = viewer;
  const optional = optionalControls(viewer);
  const views = choicesFor(field, FIELD_VIEWS);
  const parts = partsDrawer(viewer);
  const last = field.time.length - 1;
  const slider = el("input", { type: "range", ariaLabel: "Step", max: last });
  slider.oninput = () => redraw({ step: Number(slider.value), playing: false });
  const timeText = el("output");
  const play = button("Play", () => {
    const startsOver = !shown.playing && shown.step === last;
    redraw({ playing: !shown.playing, step: startsOver ? 0 : shown.step });
  });
  play.classList.add("play");
  const home = shown.camera;
  const cameraButtons = home && [
    button("+", () => viewer.zoom(1), `Zoom in on the marked ${field.noun}; also Ctrl and the wheel`),
    button("−", () => viewer.zoom(-1), "Zoom out"),
    button("Reset", () => redraw({ camera: home }), "Return to the first view"),
  ];
  const element = el(
    "div.toolbar",
    {},
    el(
      "div.controls",
      {},
      el("strong", {}, field.name),
      views.length > 1 && switcher(views, (view) => change({ view })),
      Object.values(optional),
    ),
    el(
      "div.controls",
      {},
      last > 0 && [play, el("label.slider", {}, slider, timeText)],
      home && field.motion && labelled(numberInput("Deformation ×", 1, (deformation) => change({ deformation }))),
      field.outlines.length > 0 && checkbox("Outlines", true, (outlines) => redraw({ outlines })),
      field.parts.length > 1 && parts.toggle,
      home && el("span.switcher", {}, cameraButtons),
    ),
    parts.element,
  );
  const update = () => {
    const used = usedControls(shown);
    for (const [name, controls] of Object.entries(optional)) {
      controls.forEach((control) => (control.hidden = !used.includes(name)));
    }
    slider.value = shown.step;
    timeText.textContent = viewer.timeText();
    play.textContent = shown.playing ? "Pause" : "Play";
    parts.update();
  };
  return { element, update };
}
