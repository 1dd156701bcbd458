// What the charts are made of: their axes, the heat map and the means.

import { clamp, element, last, polyline, ticks, trace } from "./dom.js";

/** From a position, and a share of the way across a panel, to the canvas. @typedef {(position: number, share: number) => Point} Placing */

export const BLUE = "#0072b2";
// Room for the numbers of an axis.
export const GUTTER = 46;

/**
 * The heat map's and the mean's, across `breadth`. Lengths grow to the right, or upwards.
 * @param {boolean} isUpright @param {number} breadth
 * @param {number} first the position at the canvas's edge @param {number} perUnit
 */
export function panels(isUpright, breadth, first, perUnit) {
  const room = breadth - (isUpright ? GUTTER + 10 : 26);
  /** @param {number} from @param {number} to @returns {Placing} */
  const panel = (from, to) => (position, share) => {
    const [place, across] = [(position - first) * perUnit, room * (from + share * (to - from))];
    return isUpright ? [GUTTER + across, place] : [place, breadth - 20 - across];
  };
  return isUpright ? [panel(0, 0.6), panel(0.65, 1)] : [panel(0.42, 1), panel(0, 0.35)];
}

/** @type {WeakMap<Chart, {key: string, canvas: HTMLCanvasElement}>} */
const paintings = new WeakMap();

/**
 * A chart as a picture, painted anew only at another size: its lines are too slow for each frame.
 * @param {Chart} chart @param {string} use @param {Point} size
 * @param {(context: CanvasRenderingContext2D) => void} paint
 */
export function painted(chart, use, size, paint) {
  const [width, height] = size.map((side) => Math.round(side * devicePixelRatio) || 1);
  const [key, kept] = [String([use, width, height]), paintings.get(chart)];
  if (kept?.key === key) return kept.canvas;
  const canvas = element("canvas", { width, height });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.fillStyle = "white";
  context.fillRect(0, 0, width, height);
  context.scale(devicePixelRatio, devicePixelRatio);
  paint(context);
  paintings.set(chart, { key, canvas });
  return canvas;
}

/** @param {CanvasRenderingContext2D} context @param {Chart} chart @param {Placing[]} placings @param {number} top of the mean's axis */
export function drawPanels(context, chart, [density, mean], top) {
  const { edges } = chart;
  drawHeatMap(context, chart, density, [edges[0], last(edges)]);
  const means = chart.means.map((value, row) =>
    value === null ? null : mean((edges[row] + edges[row + 1]) / 2, Math.min(value / top, 1)),
  );
  polyline(context, means, "#999", 0.6);
  drawMovingMean(context, chart, mean, top);
}

/** How far along the length axis, which is logarithmic unless it begins at 0. @param {number} value @param {{shortest: number, length: number}} axis */
export function shareOf(value, { shortest, length }) {
  return shortest ? Math.log(value / shortest) / Math.log(length / shortest) : value / length;
}

/** Values with their shares. @param {{shortest: number, length: number}} axis @param {number} most @returns {Point[]} */
export function lengthTicks(axis, most) {
  const { shortest, length } = axis;
  const powers = ticks(Math.log10(shortest || 1), Math.log10(length), 12).filter(Number.isInteger);
  const values =
    shortest && powers.length > 1 ? powers.map((n) => 10 ** n) : ticks(shortest, length, most);
  return values.map((value) => [value, shareOf(value, axis)]);
}

/** @param {CanvasRenderingContext2D} context @param {Placing} placing @param {Point} positions @param {string | CanvasPattern} paint */
function fillBetween(context, placing, [start, stop], paint, breadth = 1) {
  trace(context, [
    placing(start, 0),
    placing(start, breadth),
    placing(stop, breadth),
    placing(stop, 0),
  ]);
  context.fillStyle = paint;
  context.fill();
}

/** Rows with no data are clear in the picture, and so show hatching. @param {CanvasRenderingContext2D} context @param {Chart} chart @param {Placing} placing @param {Point} within */
export function drawHeatMap(context, { edges, picture }, placing, [start, stop]) {
  fillBetween(
    context,
    placing,
    [Math.max(edges[0], start), Math.min(last(edges), stop)],
    hatching(context),
  );
  context.imageSmoothingEnabled = false;
  // Rows of one height are drawn together. Only the last differs, unless positions have gaps.
  for (let row = 0, after = 1; row < picture.height; row = after++) {
    const height = edges[row + 1] - edges[row];
    while (
      Math.abs(edges[after + 1] - edges[after] - height) < 1e-6 * height &&
      edges[after] < stop &&
      edges[row + 1] > start
    )
      after++;
    if (edges[after] <= start || edges[row] >= stop) continue;
    const [[x0, y0], [x1, y1], [x2, y2]] = [
      placing(edges[row], 0),
      placing(edges[row], 1),
      placing(edges[after], 0),
    ].map((point) => point.map((value) => Math.round(value * devicePixelRatio)));
    context.save();
    context.setTransform(x1 - x0, y1 - y0, x2 - x0, y2 - y0, x0, y0);
    context.drawImage(picture, 0, row, picture.width, after - row, 0, 0, 1, 1);
    context.restore();
  }
}

/** With its band, and a bar where chords are too few. @param {CanvasRenderingContext2D} context @param {Chart} chart @param {Placing} placing @param {number} top */
function drawMovingMean(context, { moving }, placing, top) {
  const { position, few_chords } = moving;
  const [mean, low, high] = [moving.mean_length, moving.mean_low, moving.mean_high].map((values) =>
    values.map((value, n) =>
      value === null ? null : placing(position[n], clamp(value / top, 0, 1)),
    ),
  );
  /** @param {(n: number) => unknown} holds @param {(first: number, after: number) => void} action */
  const eachRun = (holds, action) => {
    for (let first = 0, after = 0; first < position.length; first = ++after) {
      while (after < position.length && holds(after)) after++;
      if (after > first) action(first, after);
    }
  };
  eachRun(
    (n) => low[n] && high[n],
    (first, after) => {
      trace(context, [...low.slice(first, after), ...high.slice(first, after).reverse()]);
      context.fillStyle = `${BLUE}38`;
      context.fill();
    },
  );
  eachRun(
    (n) => few_chords[n],
    (first, after) =>
      fillBetween(
        context,
        placing,
        [position[first], position[after] ?? last(position)],
        "#e69f00",
        0.06,
      ),
  );
  polyline(context, mean, BLUE, 1.5);
}

/** @type {CanvasPattern | null} */
let hatches = null;

/** @param {CanvasRenderingContext2D} context */
function hatching(context) {
  if (!hatches) {
    const cell = element("canvas", { width: 8, height: 8 });
    const own = /** @type {CanvasRenderingContext2D} */ (cell.getContext("2d"));
    own.fillStyle = "white";
    own.fillRect(0, 0, 8, 8);
    polyline(
      own,
      [
        [0, 8],
        [8, 0],
      ],
      "#aaa",
    );
    hatches = context.createPattern(cell, "repeat");
  }
  return hatches ?? "white";
}
