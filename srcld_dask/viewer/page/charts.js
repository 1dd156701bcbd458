// The SR-CLD and the mean beside the map, the overview below it, and the distribution in view.

import { Latest } from "./connection.js";
import {
  clamp,
  cleared,
  counted,
  div,
  element,
  fill,
  last,
  onDrag,
  polyline,
  rounded,
  swatch,
  ticks,
  trace,
  write,
} from "./dom.js";
import { zoomByWheel } from "./map.js";

/** @import { Page } from "./page.js" */
/** From a position, and a share of the way across a panel, to the canvas. @typedef {(position: number, share: number) => Point} Placing */

const BLUE = "#0072b2";
const PICKED = "#f0441e";
const LEFT_OUT = "#f0e442";
// Room for the numbers of an axis, and for the titles at the head of the panels.
const GUTTER = 46;
const HEAD = 46;
const MOST_CHARTS_KEPT = 3;

export class Charts {
  track = element("canvas", { className: "track", ariaLabel: "SR-CLD" });
  overview = element("canvas", { className: "overview", ariaLabel: "Overview" });
  distribution = element("canvas", { className: "distribution", ariaLabel: "Distribution" });
  numbers = div("numbers");
  /** The last few windows, which fill in while the next is fetched. @type {Chart[]} */
  #recent = [];
  /** @type {Point | null} */
  #picking = null;
  #token = 0;

  /** @param {Page} page */
  constructor(page) {
    this.page = page;
    /** @type {Latest<Chart>} */
    this.whole = new Latest(page.connection, "chart", page.redraw);
    /** @type {Latest<Chart>} */
    this.inView = new Latest(page.connection, "chart", page.redraw);
    /** @type {Latest<Picked>} */
    this.picked = new Latest(page.connection, "picked", page.redraw);
    this.#listen();
  }

  /** Asks for what is in view. @param {Result} result */
  fetch(result) {
    const { camera } = this.page;
    if (result.token !== this.#token) {
      this.#token = result.token;
      this.#recent = [];
      this.whole.answer = this.inView.answer = this.picked.answer = null;
    }
    const [start, stop] = camera.positions.map((end) => clamp(end, ...result.whole));
    this.whole.want({ start: result.whole[0], stop: result.whole[1] }, result.token);
    this.inView.want({ start, stop }, result.token);
    const pick = result.picked && { start, stop, visible: camera.visible };
    this.picked.want(pick, [result.token, result.picked]);
    const { answer } = this.inView;
    if (answer && answer !== last(this.#recent)) {
      this.#recent = [...this.#recent, answer].slice(-MOST_CHARTS_KEPT);
    }
  }

  /** @param {Result} result */
  draw(result) {
    this.#drawTrack(result);
    this.#drawOverview(result);
    this.#drawDistributions(result);
  }

  /** The picked lines' chords, on the map. @param {CanvasRenderingContext2D} context */
  drawChords(context) {
    const { ends = [], counted: areCounted = [] } = this.picked.answer ?? {};
    for (const kind of [true, false]) {
      const own = ends.filter((_, index) => areCounted[index] === kind);
      const points = own.flatMap((chord) => [...this.page.camera.toScreen(chord), null]);
      polyline(context, points, kind ? PICKED : LEFT_OUT, 2.5);
    }
  }

  #listen() {
    const { page } = this;
    const { camera } = page;
    onDrag(this.track, (path, isOver) => {
      const [first, now] = [path[0], last(path)].map((at) => camera.positionAt(at[camera.along]));
      this.#picking = isOver ? null : [first, now];
      if (isOver) page.attempt("pick", { window: [first, now] });
      page.redraw();
    });
    zoomByWheel(this.track, page, ([x, y]) =>
      camera.along ? [camera.size[0] / 2, y] : [x, camera.size[1] / 2],
    );
    onDrag(this.overview, (path) => {
      const [start, stop] = page.result?.whole ?? [0, 0];
      const share = (last(path)[0] - GUTTER) / (this.overview.clientWidth - GUTTER - 8);
      page.centreOn(start + share * (stop - start));
    });
    zoomByWheel(this.overview, page, () => [camera.size[0] / 2, camera.size[1] / 2]);
  }

  /** @param {Result} result */
  #drawTrack(result) {
    const { camera } = this.page;
    const { context, width, height } = cleared(this.track);
    const { scales, units } = result;
    const isUpright = camera.along === 1;
    const [first, perUnit] = [camera.positionAt(0), camera.perUnit];
    const room = isUpright ? width - GUTTER - 10 : height - 26;
    /** A panel between two shares of the room. Lengths grow to the right, or upwards. @param {number} from @param {number} to @returns {Placing} */
    const panel = (from, to) => (position, share) => {
      const [place, across] = [(position - first) * perUnit, room * (from + share * (to - from))];
      return isUpright ? [GUTTER + across, place] : [place, height - 20 - across];
    };
    const [density, mean] = isUpright
      ? [panel(0, 0.6), panel(0.65, 1)]
      : [panel(0.42, 1), panel(0, 0.35)];
    const inView = camera.positions;
    const charts = [...(this.whole.answer ? [this.whole.answer] : []), ...this.#recent];
    // Those that a later chart covers need not be drawn.
    const [start, stop] = inView.map((end) => clamp(end, ...result.whole));
    const slack = result.spacing + 1 / perUnit;
    const cover = charts.findLastIndex(
      ({ edges }) => edges[0] <= start + slack && last(edges) >= stop - slack,
    );
    for (const chart of charts.slice(Math.max(cover, 0))) {
      drawHeatMap(context, chart, density, inView);
      fillBetween(context, mean, [chart.edges[0], last(chart.edges)], "white");
      const means = chart.means.map((value, row) =>
        value === null
          ? null
          : mean((chart.edges[row] + chart.edges[row + 1]) / 2, Math.min(value / scales.mean, 1)),
      );
      polyline(context, means, "#999", 0.6);
      drawMovingMean(context, chart, mean, scales.mean);
    }
    for (const boundary of result.zones.start.slice(1)) {
      polyline(context, [density(boundary, 0), density(boundary, 1)], "white", 1.2, [5, 4]);
      polyline(context, [mean(boundary, 0), mean(boundary, 1)], "#333", 1.2, [5, 4]);
    }
    const picked = this.#picking ?? result.picked?.map((line) => line * result.spacing);
    for (const placing of picked ? [density, mean] : []) {
      const [from, to] = /** @type {Point} */ (picked);
      const corners = [placing(from, 0), placing(from, 1), placing(to, 1), placing(to, 0)];
      polyline(context, [...corners, corners[0]], PICKED, 1.5);
    }
    const positionTicks = ticks(start, stop, ((stop - start) * perUnit) / (isUpright ? 45 : 70));
    for (const position of positionTicks) {
      const place = (position - first) * perUnit;
      if (isUpright) write(context, `${rounded(position, 8)} -`, [GUTTER, place], "right");
      else write(context, rounded(position, 8), [place, height - 9]);
    }

    context.fillStyle = "#fffe";
    context.fillRect(0, 0, isUpright ? width : HEAD + 8, isUpright ? HEAD : height);
    const axes = /** @type {const} */ ([
      [density, `Length (${units})`, lengthTicks(scales, isUpright ? room / 60 : room / 45)],
      [mean, `Mean (${units})`, lengthTicks({ shortest: 0, length: scales.mean }, 3)],
    ]);
    const head = first + HEAD / perUnit;
    for (const [placing, title, values] of axes) {
      polyline(context, [placing(head, 0), placing(head, 1)], "#666");
      for (const [value, share] of values) {
        const [x, y] = placing(head, share);
        if (isUpright) write(context, rounded(value), [x, y - 8]);
        else write(context, rounded(value), [x - 3, y], "right");
      }
      const [x, y] = placing(head, 0.5);
      context.save();
      context.translate(isUpright ? x : 9, isUpright ? 18 : y);
      context.rotate(isUpright ? 0 : -Math.PI / 2);
      write(context, title, [0, 0]);
      context.restore();
    }
  }

  /** @param {Result} result */
  #drawOverview(result) {
    const { context, width, height } = cleared(this.overview);
    const { whole, zones, scales } = result;
    const [room, top, bottom] = [width - GUTTER - 8, 15, height - 17];
    /** @type {Placing} */
    const placing = (position, share) => [
      GUTTER + (room * (position - whole[0])) / (whole[1] - whole[0]),
      bottom + share * (top - bottom),
    ];
    const chart = this.whole.answer;
    if (!chart) return;
    drawHeatMap(context, chart, placing, whole);
    const { position, mean_length } = chart.moving;
    const means = mean_length.map((value, n) =>
      value === null ? null : placing(position[n], Math.min(shareOf(value, scales), 1)),
    );
    polyline(context, means, "white", 1.2);
    zones.start.forEach((start, n) => {
      if (n) polyline(context, [placing(start, 0), placing(start, 1)], "white", 1, [3, 3]);
      const [[left], [right]] = [placing(start, 0), placing(zones.stop[n], 0)];
      const name = right - left > 50 ? `Zone ${n + 1}` : `${n + 1}`;
      if (right - left > 14) write(context, name, [(left + right) / 2, 7]);
    });
    for (const each of ticks(...whole, room / 70)) {
      write(context, rounded(each, 8), [placing(each, 0)[0], height - 7]);
    }
    for (const [value, share] of lengthTicks(scales, 3)) {
      write(context, rounded(value), [GUTTER - 5, placing(0, share)[1]], "right");
    }
    const [from, to] = this.page.camera.positions.map((end) => placing(clamp(end, ...whole), 0)[0]);
    context.setLineDash([]);
    Object.assign(context, { strokeStyle: "#ff9d00", lineWidth: 2.5 });
    context.strokeRect(from, top, to - from, bottom - top);
  }

  /** @param {Result} result */
  #drawDistributions(result) {
    const { context, width, height } = cleared(this.distribution);
    const { scales, units, picked } = result;
    const lines =
      picked &&
      (picked[1] - picked[0] > 1 ? `Lines ${picked[0]} to ${picked[1] - 1}` : `Line ${picked[0]}`);
    const all = /** @type {const} */ ([
      ["All", "#555", this.whole.answer?.cld],
      ["In view", BLUE, this.inView.answer?.cld],
      [lines, PICKED, lines ? this.picked.answer?.cld : undefined],
    ]);
    const shown = all.flatMap(([name, colour, cld]) => (cld ? [{ name, colour, cld }] : []));
    const highest = Math.max(...shown.flatMap(({ cld }) => cld.density.map((value) => value ?? 0)));
    /** @param {number} length @param {number | null} density @returns {Point} */
    const at = (length, density) => [
      8 + (width - 20) * Math.min(shareOf(length, scales), 1),
      (height - 17) * (1 - (0.93 * (density ?? 0)) / highest),
    ];
    for (const { colour, cld } of shown) {
      const steps = cld.density.flatMap((value, n) =>
        cld.edges[n] < scales.length ? [at(cld.edges[n], value), at(cld.edges[n + 1], value)] : [],
      );
      polyline(context, steps, colour, 1.3);
    }
    polyline(context, [at(scales.shortest, 0), at(scales.length, 0)], "#666");
    for (const [value] of lengthTicks(scales, 5))
      write(context, rounded(value), [at(value, 0)[0], height - 7]);

    const rows = shown.map(({ name, colour, cld }) => [
      colour,
      `${name}: mean ${rounded(cld.mean_length, 4)} ${units}, ${counted(cld.n_chords, "chord")}`,
    ]);
    const pooled = this.inView.answer?.lines ?? 1;
    const remark =
      this.inView.error ||
      this.picked.error ||
      (this.picked.answer?.traced
        ? "Red chords are counted; yellow are left out."
        : `The map pools ${counted(pooled, "line")} a row.`);
    fill(this.numbers, [rows, remark, result.token], () => {
      const bar = element("span", { className: "colours" });
      bar.style.background = `linear-gradient(to right, ${result.colours})`;
      return [
        ...rows.map(([colour, text]) => div("", swatch(colour), text)),
        div("note", remark),
        div(
          "note",
          `${result.weighted ? "By length" : "Density"} 0`,
          bar,
          `${rounded(scales.density, 2)}/${units}`,
        ),
      ];
    });
  }
}

/** How far along the length axis, which is logarithmic unless it begins at 0. @param {number} value @param {{shortest: number, length: number}} axis */
function shareOf(value, { shortest, length }) {
  return shortest ? Math.log(value / shortest) / Math.log(length / shortest) : value / length;
}

/** Values with their shares. @param {{shortest: number, length: number}} axis @param {number} most @returns {Point[]} */
function lengthTicks(axis, most) {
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
function drawHeatMap(context, { edges, picture }, placing, [start, stop]) {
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
