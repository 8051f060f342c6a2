// Drawing plots only while they are in view, and saving them for a slide.
import { button, el, fill } from "./dom.js";
import { saveFile } from "./files.js";

export const TEMPLATE = JSON.parse(document.getElementById("chart_template").textContent);
export const [BLUE, ORANGE, , VERMILION] = TEMPLATE.layout.colorway;
export const GREY = "#8793a0";
const PLOT_CONFIG = { displayModeBar: false, showTips: false, scrollZoom: false, doubleClick: "reset+autosize" };
const SLIDE = { width: 960, height: 540, fontSize: 16 };

const views = new Map();
let frameRequested = false;

function renderView(view) {
  view.stale = false;
  view.element.ariaBusy = "true";
  (async () => view.render())()
    .catch((error) => {
      console.error(error);
      showMessage(view.element.querySelector(".plot") ?? view.element, `This could not be drawn: ${error.message}`);
    })
    .finally(() => (view.element.ariaBusy = String(view.stale && view.visible)));
}

function renderVisible() {
  frameRequested = false;
  for (const view of views.values()) {
    if (view.stale && view.visible) renderView(view);
    else if (view.stale) view.element.ariaBusy = "false";
  }
}

function scheduleRender(view) {
  if (!view.stale || !view.visible) return;
  view.element.ariaBusy = "true";
  if (!frameRequested) requestAnimationFrame(renderVisible);
  frameRequested = true;
}

const visibility = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      views.get(target).visible = isIntersecting;
      scheduleRender(views.get(target));
    }
  },
  { rootMargin: "150px" },
);

const widths = new ResizeObserver((entries) => entries.forEach(({ target }) => fitPlot(target)));

function fitPlot(plot) {
  const width = plot.clientWidth;
  if (plot.layout && width && Math.abs(plot.layout.width - width) > 1) Plotly.relayout(plot, { width });
}

/** Call `render` once `element` is in view. The function returned asks for that again. */
export function whenInView(element, render) {
  const view = { element, render, stale: true, visible: false };
  views.set(element, view);
  visibility.observe(element);
  return () => {
    view.stale = true;
    scheduleRender(view);
  };
}

/** For printing: draw all that is not hidden, at its present width. */
export function renderEverything() {
  for (const view of views.values()) if (view.stale && view.element.offsetParent) renderView(view);
  document.querySelectorAll(".plot").forEach(fitPlot);
}

/** Text in which plotly finds no tag. */
export function plotText(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function axisTitled(text, more = {}) {
  return { title: { text: plotText(text) }, ...more };
}

let webGl;
export function hasWebGl() {
  webGl ??= Boolean(document.createElement("canvas").getContext("webgl"));
  return webGl;
}

export function showMessage(plot, text) {
  if (plot.layout) Plotly.purge(plot);
  fill(plot, el("p.empty", {}, text));
}

export function drawPlot(plot, data, layout) {
  if (layout.scene && !hasWebGl()) return showMessage(plot, "3D plots need WebGL, which this browser has turned off.");
  plot.querySelector(".empty")?.remove();
  widths.observe(plot);
  const size = { width: plot.clientWidth, height: plot.clientHeight };
  const config = layout.scene ? { ...PLOT_CONFIG, plotGlPixelRatio: devicePixelRatio } : PLOT_CONFIG;
  return Plotly.react(plot, data, { ...layout, ...size, template: TEMPLATE }, config);
}

async function saveImage(plot, title, format) {
  if (!plot.layout) return;
  const layout = {
    ...plot.layout,
    font: { size: SLIDE.fontSize },
    title: { text: plotText(title), x: 0.02, y: 1, yanchor: "top", pad: { t: 22 }, font: { size: 21 } },
    margin: { l: 80, r: 40, b: 64, ...(plot.layout.scene ? plot.layout.margin : {}), t: 100 },
  };
  const size = { width: SLIDE.width, height: Math.max(SLIDE.height, Math.round(plot.layout.height * 1.25)) };
  const options = { format, ...size, scale: format === "png" ? 2 : 1, imageDataOnly: true };
  const image = await Plotly.toImage({ data: plot.data, layout }, options);
  saveFile(title, format, format === "png" ? Uint8Array.from(atob(image), (byte) => byte.charCodeAt(0)) : image);
}

/** The buttons that save a plot under the title that `title()` gives. */
export function imageButtons(plot, title) {
  const formats = ["svg", "png"].map((format) =>
    button(format.toUpperCase(), () => saveImage(plot, title(), format), "Save this plot for a slide"),
  );
  return el("span.save", {}, formats);
}
