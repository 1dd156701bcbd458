// Which part of the image is on the screen, and where a result's positions then lie.

import { clamp } from "./dom.js";

const CLOSEST = 48;

export class Camera {
  /** The image's pixel at the middle of the map. @type {Point} */
  centre = [0, 0];
  /** Screen pixels to one of the image's. */
  zoom = 1;
  /** By a right angle, so that a tall strip can use a wide screen. */
  isTurned = false;
  /** @type {Point} */
  size = [1, 1];
  /** @type {Space} */
  space = { shape: [1, 1], matrix: [1, 0, 0, 1, 0, 0], axis: 1 };

  /** Screen pixels to a unit of length. */
  get perUnit() {
    const [a, b, c, d] = this.space.matrix;
    return this.zoom / Math.sqrt(Math.abs(a * d - b * c));
  }

  /** The screen's axis along which position grows: 0 to the right, 1 downwards. */
  get along() {
    return this.isTurned ? 1 - this.space.axis : this.space.axis;
  }

  /** The level of the pyramid whose pixels are nearest in size to the screen's. */
  get level() {
    return Math.max(Math.floor(0.4 - Math.log2(this.zoom * devicePixelRatio)), 0);
  }

  /** From a step in the image to one on the screen. */
  get #linear() {
    const [a, b, c, d] = this.space.matrix.map((value) => value * this.perUnit);
    if (!this.isTurned) return [a, b, c, d];
    return this.space.axis ? [b, -a, d, -c] : [-b, a, -d, c];
  }

  /** @param {Point[]} points @returns {Point[]} */
  toScreen(points) {
    const [a, b, c, d] = this.#linear;
    return points.map(([x, y]) => {
      const [right, down] = [x - this.centre[0], y - this.centre[1]];
      return [this.size[0] / 2 + a * right + c * down, this.size[1] / 2 + b * right + d * down];
    });
  }

  /** @param {Point} point @returns {Point} */
  toImage([x, y]) {
    const [a, b, c, d] = this.#linear;
    const [right, down, area] = [x - this.size[0] / 2, y - this.size[1] / 2, a * d - b * c];
    return [
      this.centre[0] + (d * right - c * down) / area,
      this.centre[1] + (a * down - b * right) / area,
    ];
  }

  /** The pixels in view. @returns {Box} */
  get visible() {
    const corners = cornersOf([0, 0, this.size[1], this.size[0]]).map((each) => this.toImage(each));
    const [rows, columns] = this.space.shape;
    const [xs, ys] = [corners.map(([x]) => x), corners.map(([, y]) => y)];
    return [
      clamp(Math.floor(Math.min(...ys)), 0, rows),
      clamp(Math.floor(Math.min(...xs)), 0, columns),
      clamp(Math.ceil(Math.max(...ys)), 0, rows),
      clamp(Math.ceil(Math.max(...xs)), 0, columns),
    ];
  }

  /** The first and last position in view. @returns {Point} */
  get positions() {
    return [this.positionAt(0), this.positionAt(this.size[this.along])];
  }

  /** @param {number} place on the screen, along the axis of position */
  positionAt(place) {
    const middle = this.#onAxes(this.centre)[this.space.axis];
    return middle + (place - this.size[this.along] / 2) / this.perUnit;
  }

  /** @param {number} position */
  placeOf(position) {
    return (position - this.positionAt(0)) * this.perUnit;
  }

  /** Puts the image's `point` at `place` on the screen. @param {Point} point @param {Point} place */
  hold(point, place) {
    const [[x, y], [rows, columns]] = [this.toImage(place), this.space.shape];
    this.centre = [
      clamp(this.centre[0] + point[0] - x, 0, columns),
      clamp(this.centre[1] + point[1] - y, 0, rows),
    ];
  }

  /** @param {number} factor @param {Point} about which stays where it is */
  zoomBy(factor, about = [this.size[0] / 2, this.size[1] / 2]) {
    const point = this.toImage(about);
    const farthest = Math.min(this.#zoomToFit([0, 0, ...this.space.shape]) / 2, this.zoom);
    this.zoom = clamp(this.zoom * factor, farthest, Math.max(CLOSEST, this.zoom));
    this.hold(point, about);
  }

  /** @param {Box} box */
  fit(box = [0, 0, ...this.space.shape], share = 1) {
    this.zoom = share * this.#zoomToFit(box);
    this.centre = [(box[1] + box[3]) / 2, (box[0] + box[2]) / 2];
  }

  /** All of an ordinary micrograph; or the beginning of a long strip, at its full breadth. */
  fill() {
    const [rows, columns] = this.space.shape;
    if (Math.max(rows, columns) < 2.5 * Math.min(rows, columns)) return this.fit();
    const [wide, tall] = this.isTurned ? [this.size[1], this.size[0]] : this.size;
    if (rows > columns) this.fit([0, 0, Math.min((columns * tall) / wide, rows), columns]);
    else this.fit([0, 0, rows, Math.min((rows * wide) / tall, columns)]);
  }

  /** @param {number} start @param {number} stop @param {number | null} breadth where along the lines */
  showPositions(start, stop, breadth = null) {
    const { matrix, axis, shape } = this.space;
    const [a, b, c, d, e, f] = matrix;
    this.zoom *= this.size[this.along] / (stop - start) / this.perUnit;
    const target = this.#onAxes(this.centre);
    target[axis] = (start + stop) / 2;
    target[1 - axis] = breadth ?? target[1 - axis];
    const [x, y, area] = [target[0] - e, target[1] - f, a * d - b * c];
    const centre = [(d * x - c * y) / area, (a * y - b * x) / area];
    // Slides along its line into the image, which an oblique line may cross far from here.
    const way = axis ? [d, -b] : [-c, a];
    let slide = 0;
    for (const n of [0, 1].filter((each) => Math.abs(way[each]) > 1e-9 * Math.hypot(...way))) {
      const ends = [-centre[n] / way[n], (shape[1 - n] - centre[n]) / way[n]];
      slide = clamp(slide, Math.min(...ends), Math.max(...ends));
    }
    this.centre = [centre[0] + slide * way[0], centre[1] + slide * way[1]];
  }

  /** @param {Point} point @returns {Point} */
  #onAxes([x, y]) {
    const [a, b, c, d, e, f] = this.space.matrix;
    return [a * x + c * y + e, b * x + d * y + f];
  }

  /** @param {Box} box */
  #zoomToFit(box) {
    const corners = this.toScreen(cornersOf(box));
    const fits = this.size.map((room, n) => {
      const places = corners.map((corner) => corner[n]);
      // A result with no image has a map of no breadth.
      return room ? room / (Math.max(...places) - Math.min(...places)) : Infinity;
    });
    return this.zoom * Math.min(...fits);
  }
}

/** Clockwise from the top left. @param {Box} box @returns {Point[]} */
export function cornersOf([top, left, bottom, right]) {
  return [
    [left, top],
    [right, top],
    [right, bottom],
    [left, bottom],
  ];
}
