// Fetching, keeping and drawing the tiles of the layers in view.

import { cornersOf } from "./camera.js";

/** @import { Camera } from "./camera.js" */
/** @import { Connection } from "./connection.js" */

// As TILE_SIDE in layers.py.
const TILE = 512;
const MOST_KEPT = 240;
// Few, so that tiles which have left the view hold up no others for long.
const MOST_IN_FLIGHT = 4;

export class Tiles {
  /** From the longest unused. A tile that could not be had is null. @type {Map<string, ImageBitmap | null>} */
  #kept = new Map();
  /** @type {Set<string>} */
  #inFlight = new Set();
  /** @type {{key: string, request: object, distance: number}[]} */
  #wanted = [];

  /** @param {Connection} connection @param {Camera} camera @param {(error?: unknown) => void} onTile */
  constructor(connection, camera, onTile) {
    this.connection = connection;
    this.camera = camera;
    this.onTile = onTile;
  }

  /**
   * Draws what there is of each layer, and asks for the rest.
   * @param {CanvasRenderingContext2D} context @param {[string, number][]} layers names and tokens
   */
  draw(context, layers) {
    const { camera } = this;
    const top = Math.max(Math.ceil(Math.log2(Math.max(...camera.space.shape) / TILE)), 0);
    const level = Math.min(camera.level, top);
    const side = TILE * 2 ** level;
    const [first, left, bottom, right] = camera.visible.map((edge) => edge / side);
    this.#wanted = [];
    for (const [layer, token] of layers) {
      for (let row = Math.floor(first); row < bottom; row++) {
        for (let column = Math.floor(left); column < right; column++) {
          if (this.#drawBest(context, token, level, row, column, top)) continue;
          const [x, y] = camera.centre.map((value) => value / side - 0.5);
          this.#wanted.push({
            key: [token, level, row, column].join(),
            request: { layer, level, row, column },
            distance: Math.hypot(row - y, column - x),
          });
        }
      }
    }
    this.#wanted.sort((one, other) => one.distance - other.distance);
    this.#fetchMore();
  }

  /**
   * Draws a tile, and says so; or else what is kept of a coarser or finer level in its place.
   * @param {CanvasRenderingContext2D} context @param {number} token @param {number} level
   * @param {number} row @param {number} column @param {number} top
   */
  #drawBest(context, token, level, row, column, top) {
    const side = TILE * 2 ** level;
    /** @type {Box} */
    const box = [row * side, column * side, (row + 1) * side, (column + 1) * side];
    /** @param {number} from @param {number} y @param {number} x */
    const drawn = (from, y, x) => {
      const key = [token, from, y, x].join();
      const picture = this.#kept.get(key);
      if (picture === undefined) return false;
      this.#kept.delete(key);
      this.#kept.set(key, picture);
      const step = 2 ** from;
      /** @type {Point} */
      const corner = [x * TILE * step, y * TILE * step];
      if (picture) drawPicture(context, this.camera, picture, corner, [step, step], box);
      return true;
    };
    for (let up = 0; level + up <= top; up++) {
      if (drawn(level + up, row >> up, column >> up)) return up === 0;
    }
    for (const quarter of [0, 1, 2, 3]) {
      drawn(level - 1, 2 * row + (quarter >> 1), 2 * column + (quarter & 1));
    }
    return false;
  }

  #fetchMore() {
    for (const { key, request } of this.#wanted) {
      if (this.#inFlight.size >= MOST_IN_FLIGHT) return;
      if (!this.#inFlight.has(key) && !this.#kept.has(key)) this.#fetch(key, request);
    }
  }

  /** @param {string} key @param {object} request */
  async #fetch(key, request) {
    this.#inFlight.add(key);
    try {
      this.#kept.set(key, (await this.connection.call("tile", request)).picture);
      this.onTile();
    } catch (error) {
      this.#kept.set(key, null);
      this.onTile(error);
    }
    this.#inFlight.delete(key);
    for (const [oldest, picture] of this.#kept) {
      if (this.#kept.size <= MOST_KEPT) break;
      picture?.close();
      this.#kept.delete(oldest);
    }
    this.#fetchMore();
  }
}

/**
 * Draws the part of `picture` that lies in `within`. It begins at `corner` of the image, and each
 * of its pixels covers `step` of the image's.
 * @param {CanvasRenderingContext2D} context @param {Camera} camera @param {ImageBitmap} picture
 * @param {Point} corner @param {Point} step @param {Box} within
 */
export function drawPicture(context, camera, picture, [x, y], [wide, tall], within) {
  const [rows, columns] = camera.space.shape;
  const [top, left] = [Math.max(within[0], y), Math.max(within[1], x)];
  const bottom = Math.min(within[2], rows, y + picture.height * tall);
  const right = Math.min(within[3], columns, x + picture.width * wide);
  if (top >= bottom || left >= right) return;
  // On whole pixels of the screen, or a hairline shows between tiles.
  const [[x0, y0], [x1, y1], , [x2, y2]] = camera
    .toScreen(cornersOf([top, left, bottom, right]))
    .map((point) => point.map((value) => Math.round(value * devicePixelRatio)));
  const [width, height] = [(right - left) / wide, (bottom - top) / tall];
  context.save();
  context.setTransform(x1 - x0, y1 - y0, x2 - x0, y2 - y0, x0, y0);
  // Close up, each pixel is a square.
  context.imageSmoothingEnabled = camera.zoom * wide < 2.5;
  context.drawImage(picture, (left - x) / wide, (top - y) / tall, width, height, 0, 0, 1, 1);
  context.restore();
}
