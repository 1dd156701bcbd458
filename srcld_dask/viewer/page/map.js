// The micrograph with its layers, which pans and zooms about the pointer.

import { cornersOf } from "./camera.js";
import { Latest } from "./connection.js";
import {
  cleared,
  element,
  FONT,
  last,
  onDrag,
  pointOf,
  polyline,
  rounded,
  roundStep,
  write,
} from "./dom.js";
import { drawPicture, Tiles } from "./tiles.js";

/** @import { Page } from "./page.js" */

// A press and a release nearer than this many pixels of the screen are a click.
const CLICK = 4;
// No grey, so that it cannot be taken for the specimen.
const BACKGROUND = "#232b3a";

export class MapPanel {
  canvas = element("canvas", { className: "map", ariaLabel: "Micrograph" });
  /** @type {Point | null} */
  #pointer = null;

  /** @param {Page} page */
  constructor(page) {
    this.page = page;
    this.tiles = new Tiles(page.connection, page.camera, (error) => {
      // A run replaces the very files that tiles come from.
      if (error && !page.state.job.running) page.complain(error);
      page.redraw();
    });
    /** @type {Latest<Seams>} */
    this.seams = new Latest(page.connection, "seams", page.redraw);
    /** @type {Latest<Sizes>} */
    this.sizes = new Latest(page.connection, "sizes", page.redraw);
    this.#listen();
  }

  draw() {
    const { page } = this;
    const { camera, state, shown } = page;
    const { context, width, height } = cleared(this.canvas, true);
    if (!width || !height) return;
    context.fillStyle = BACKGROUND;
    context.fillRect(0, 0, width, height);
    const layers = page.layerNames.filter((name) => state.layers[name]);
    this.tiles.draw(
      context,
      layers.map((name) => [name, state.layers[name].token]),
    );
    const isAsStored =
      String(camera.space.shape) === String(state.work?.shape) && page.step !== "scale";
    this.seams.want(isAsStored && shown.has("seams") ? {} : null, state.layers.image?.token);
    const hasSizes = isAsStored && page.result && shown.has("sizes") && state.work?.sizes;
    this.sizes.want(hasSizes ? {} : null, state.result?.token);
    if (this.sizes.answer) {
      const { picture, cell } = this.sizes.answer;
      drawPicture(context, camera, picture, [0, 0], cell, camera.visible);
    }
    if (this.seams.answer) this.#drawSeams(context, this.seams.answer);
    if (page.result) page.charts.drawChords(context);
    page.steps.current?.draw?.(context, this.#pointer);
    if (layers.length) this.#drawScaleBar(context, height);
    this.canvas.style.cursor = page.tool?.cursor ?? "grab";
  }

  #listen() {
    const { page, canvas } = this;
    const { camera } = page;
    /** The drag in the image's pixels, which stay put if the wheel turns meanwhile. @type {Point[]} */
    let points = [];
    let hasMoved = false;
    onDrag(canvas, (path, isOver, first) => {
      if (path.length === 1) [points, hasMoved] = [[], false];
      const [x, y] = last(path);
      hasMoved ||= Math.hypot(x - path[0][0], y - path[0][1]) >= CLICK;
      points.push(camera.toImage([x, y]));
      const tool = first.button === 0 && !first.shiftKey ? page.tool : null;
      if (tool?.drag) tool.drag(points, isOver);
      else if (hasMoved) page.move(() => camera.hold(points[0], [x, y]));
      else if (isOver) tool?.click?.(points[0]);
      page.redraw();
    });
    canvas.addEventListener("pointermove", (event) => {
      this.#pointer = pointOf(event, canvas);
      if (page.tool?.drag) page.redraw();
    });
    canvas.addEventListener("pointerleave", () => {
      this.#pointer = null;
      page.redraw();
    });
    canvas.addEventListener("contextmenu", (event) => {
      event.preventDefault();
      event.stopPropagation();
    });
    zoomByWheel(canvas, page, (point) => point);
  }

  /** @param {CanvasRenderingContext2D} context @param {Seams} found */
  #drawSeams(context, { tiles, seams }) {
    const { camera } = this.page;
    const [top, left, bottom, right] = camera.visible;
    const inView = tiles.map(
      ({ y, x, height, width }) => y < bottom && x < right && y + height > top && x + width > left,
    );
    const middles = camera.toScreen(tiles.map((t) => [t.x + t.width / 2, t.y + t.height / 2]));
    const isClose = tiles.every((tile) => Math.min(tile.width, tile.height) * camera.zoom > 200);
    for (const { a, b, score, accepted } of seams.filter((s) => inView[s.a] || inView[s.b])) {
      /** @param {number} share @returns {Point} */
      const at = (share) => [
        middles[a][0] + share * (middles[b][0] - middles[a][0]),
        middles[a][1] + share * (middles[b][1] - middles[a][1]),
      ];
      polyline(context, [at(0.35), at(0.65)], accepted ? "#00d69b" : "#ff3b30", isClose ? 5 : 2);
      if (isClose) outlined(context, accepted ? rounded(score, 2) : "rejected", at(0.5));
    }
    tiles.forEach(({ name, y, x, height, width, placed_by }, index) => {
      if (!inView[index]) return;
      const corners = camera.toScreen(cornersOf([y, x, y + height, x + width]));
      const isSure = placed_by === "seams";
      polyline(context, [...corners, corners[0]], isSure ? "#fffb" : "#e69f00", isSure ? 1 : 3);
      if (isClose) outlined(context, isSure ? name : `${name} (${placed_by})`, middles[index]);
    });
  }

  /** @param {CanvasRenderingContext2D} context @param {number} height */
  #drawScaleBar(context, height) {
    const { camera, units } = this.page;
    const length = roundStep(170 / camera.perUnit);
    const [width, y] = [length * camera.perUnit, height - 18];
    context.fillStyle = "#000a";
    context.fillRect(8, y - 22, width + 16, 32);
    context.fillStyle = "white";
    context.fillRect(16, y, width, 4);
    const text =
      units === "µm" && length < 1 ? `${rounded(1000 * length)} nm` : `${rounded(length)} ${units}`;
    write(context, text, [16 + width / 2, y - 10], "center", "white");
  }
}

/** @param {HTMLCanvasElement} canvas @param {Page} page @param {(point: Point) => Point} about */
export function zoomByWheel(canvas, page, about) {
  const turned = (/** @type {WheelEvent} */ event) => {
    event.preventDefault();
    // Wheels report lines or pixels, and a pinch comes as small steps with Ctrl.
    const pixels = event.deltaY * (event.deltaMode ? 33 : event.ctrlKey ? 5 : 1);
    page.move(() => page.camera.zoomBy(2 ** (-pixels / 240), about(pointOf(event, canvas))));
  };
  canvas.addEventListener("wheel", turned, { passive: false });
}

/** White text that can be read on any micrograph. @param {CanvasRenderingContext2D} context @param {string} text @param {Point} at */
export function outlined(context, text, at) {
  context.font = FONT;
  const width = context.measureText(text).width + 8;
  context.fillStyle = "#000b";
  context.fillRect(at[0] - width / 2, at[1] - 9, width, 17);
  write(context, text, at, "center", "white");
}
