// The view, held in the address, so that a reload or a second tab shows the same.

/** @import { Page } from "./page.js" */

/** @param {Page} page */
export function writeAddress({ camera, step, shown, result, steps }) {
  const [x, y] = camera.centre.map((value) => value.toFixed(2));
  const parts = new URLSearchParams({
    step,
    x,
    y,
    zoom: camera.zoom.toPrecision(6),
    layers: [...shown].join("."),
  });
  if (result) parts.set("chords", result.direction);
  if (camera.isTurned) parts.set("turned", "1");
  if (!steps.panel.hidden) parts.set("panel", "1");
  history.replaceState(null, "", `#${parts}`);
}

/** Whether there was a view to read. @param {Page} page */
export async function readAddress(page) {
  const parts = new URLSearchParams(location.hash.slice(1));
  const [x, y, zoom] = ["x", "y", "zoom"].map((name) => Number.parseFloat(parts.get(name) ?? ""));
  if (!(Number.isFinite(x + y + zoom) && zoom > 0)) return false;
  const [direction, { result }] = [parts.get("chords"), page.state];
  if (direction && result?.directions.includes(direction) && direction !== result.direction) {
    await page.attempt("set_direction", { direction });
  }
  page.shown = new Set(parts.get("layers")?.split(".").filter(Boolean));
  page.camera.isTurned = parts.has("turned");
  page.open(parts.get("step") ?? "");
  page.showPanel(parts.has("panel"));
  page.move(() => Object.assign(page.camera, { centre: [x, y], zoom }));
  return true;
}
