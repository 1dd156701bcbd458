// The SR-CLD and the mean beside the map, the overview below it, and the distribution in view.

import {
  BLUE,
  drawHeatMap,
  drawPanels,
  GUTTER,
  lengthTicks,
  painted,
  panels,
  shareOf,
} from "./chart_marks.js";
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
  write,
} from "./dom.js";
import { zoomByWheel } from "./map.js";

/** @import { Page } from "./page.js" */
/** @import { Placing } from "./chart_marks.js" */

const PICKED = "#f0441e";
const LEFT_OUT = "#f0e442";
// Room for the titles at the head of the panels.
const HEAD = 46;
const MOST_CHARTS_KEPT = 3;
// In milliseconds, between charts during a drag: the tiles and the frames come first.
const PAUSE = 150;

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
  /** @type {unknown[]} */
  #distributionShows = [];

  /** @param {Page} page */
  constructor(page) {
    this.page = page;
    /** @type {Latest<Chart>} */
    this.whole = new Latest(page.connection, "chart", page.redraw);
    /** @type {Latest<Chart>} */
    this.inView = new Latest(page.connection, "chart", page.redraw, PAUSE);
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
    const breadth = isUpright ? width : height;
    const [density, mean] = panels(isUpright, breadth, first, perUnit);
    const [start, stop] = camera.positions.map((end) => clamp(end, ...result.whole));
    const slack = result.spacing + 1 / perUnit;
    const cover = this.#recent.findLastIndex(
      ({ edges }) => edges[0] <= start + slack && last(edges) >= stop - slack,
    );
    if (cover < 0 && this.whole.answer)
      drawHeatMap(context, this.whole.answer, density, [start, stop]);
    for (const chart of this.#recent.slice(Math.max(cover, 0))) {
      const [from, to] = [chart.edges[0], last(chart.edges)].map((end) => camera.placeOf(end));
      const length = Math.min(to - from, 2 * camera.size[camera.along]);
      /** @type {Point} */
      const size = isUpright ? [breadth, length] : [length, breadth];
      const picture = painted(chart, "track", size, (own) => {
        const scale = length / (last(chart.edges) - chart.edges[0]);
        drawPanels(own, chart, panels(isUpright, breadth, chart.edges[0], scale), scales.mean);
      });
      const [place, extent] = [Math.round(from), Math.round(to - from) || 1];
      if (isUpright) context.drawImage(picture, 0, place, breadth, extent);
      else context.drawImage(picture, place, 0, extent, breadth);
    }
    for (const boundary of result.zones.start.slice(1).filter((z) => start < z && z < stop)) {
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
      [density, `Length (${units})`, lengthTicks(scales, breadth / (isUpright ? 70 : 50))],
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
    const picture = painted(chart, "overview", [width, height], (context) => {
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
    });
    context.drawImage(picture, 0, 0, width, height);
    const [from, to] = this.page.camera.positions.map((end) => placing(clamp(end, ...whole), 0)[0]);
    context.setLineDash([]);
    Object.assign(context, { strokeStyle: "#ff9d00", lineWidth: 2.5 });
    context.strokeRect(from, top, to - from, bottom - top);
  }

  /** @param {Result} result */
  #drawDistributions(result) {
    const shows = [
      this.whole.answer,
      this.inView.answer,
      this.picked.answer,
      this.distribution.clientWidth,
    ];
    if (shows.every((each, n) => each === this.#distributionShows[n])) return;
    this.#distributionShows = shows;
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
