// Data out of the page, and files out to the reader.
import { el } from "./dom.js";

export function embeddedJson(parent) {
  return JSON.parse(parent.querySelector(":scope > script").textContent);
}

/** The bytes that `pack` in markup.py wrote. */
export function unpack(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

/** The array that `packed` in thinning.py wrote. */
export async function unpackLevels({ bits, low, step, bytes }) {
  const levels = new (bits === 8 ? Uint8Array : Uint16Array)(await unpack(bytes));
  const gap = 2 ** bits - 1;
  const rowLength = levels.length / low.length;
  const values = new Float64Array(levels.length);
  for (let i = 0; i < levels.length; i++) {
    const row = Math.floor(i / rowLength);
    values[i] = levels[i] === gap ? NaN : low[row] + levels[i] * step[row];
  }
  return values;
}

/** The array that `packed_indices` in thinning.py wrote. */
export async function unpackIndices(bytes) {
  return new Uint32Array(await unpack(bytes));
}

function csvCell(value) {
  if (typeof value === "number") return Number.isFinite(value) ? String(value) : "";
  // An apostrophe keeps a spreadsheet from taking text for a formula.
  const text = /^ *[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function saveFile(name, extension, content) {
  const href = URL.createObjectURL(new Blob([content]));
  const stem = name.replace(/[^\p{L}\p{N}_]+/gu, "-").replace(/^-|-$/g, "") || "report";
  el("a", { href, download: `${stem.slice(0, 100)}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export function saveCsv(name, rows) {
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\n`);
  saveFile(name, "csv", `\ufeff${lines.join("")}`); // the byte order mark tells Excel that it is UTF-8
}
