// The steps that say what the specimen is: its image, its scale and its region.

import { cornersOf } from "./camera.js";
import { Latest } from "./connection.js";
import {
  button,
  checkbox,
  counted,
  div,
  element,
  labelled,
  last,
  note,
  polyline,
  rounded,
  select,
} from "./dom.js";

/** @import { Page } from "./page.js" */

/** @param {Page} page @returns {Step} */
export function imageStep(page) {
  const grid = element("input", { placeholder: "4x3" });
  const pattern = element("input", { placeholder: "Tile_{row}_{col}*" });
  const colour = checkbox(() => {});
  const stitch = button("Stitch", () =>
    page.attempt("stitch", {
      grid: grid.value || null,
      pattern: pattern.value || null,
      colour: colour.checked,
    }),
  );
  const stitching = div(
    "",
    note("Left blank, these are found."),
    labelled("Rows × columns", grid),
    labelled("Names", pattern),
    labelled("Keep colour", colour),
    stitch,
  );
  const copy = button("Copy into the store", () => page.attempt("copy"));
  const [about, verdict, where] = [note(), element("p"), note()];
  stitch.className = copy.className = "main";
  return {
    body: div("", about, stitching, verdict, copy, where),
    update() {
      const { shape, tiles, stored, store, locked, verdict: said } = page.work;
      const size =
        shape && `${shape[1].toLocaleString("en")} × ${shape[0].toLocaleString("en")} px`;
      about.textContent = size ?? `${counted(tiles, "tile")}, of which the first is shown.`;
      verdict.textContent = said ?? "";
      verdict.className = said?.startsWith("Good") ? "" : "warning";
      verdict.hidden = !said;
      stitching.hidden = !tiles;
      copy.hidden = stored || !shape || !store || !locked;
      stitch.disabled = copy.disabled = page.state.job.running;
      where.textContent = store ? `The work ${stored ? "is" : "will be"} kept in ${store}.` : "";
      return said?.split(":")[0] ?? size ?? "to stitch";
    },
  };
}

/** @param {Page} page @returns {Step} */
export function scaleStep(page) {
  /** @type {Point[]} */
  let bar = [];
  const length = element("input", {
    type: "number",
    min: "0",
    step: "any",
    oninput: page.refresh,
  });
  const unit = select(
    ["µm", "nm", "mm"].map((each) => [each, each]),
    page.refresh,
  );
  const pixels = element("input", {
    type: "number",
    min: "0",
    step: "any",
    value: "1",
    oninput: page.refresh,
  });
  const apply = button("Set the scale", () =>
    page.attempt("set_scale", { pixel_size: `${length.value}${unit.value}/${pixels.value}px` }),
  );
  apply.className = "main";
  const now = element("p");
  return {
    body: div(
      "",
      now,
      note("Drag along a scale bar, and say how long it is. Or give the size of one pixel."),
      labelled("Pixels", pixels),
      div("row", labelled("Length", length), unit),
      apply,
    ),
    update() {
      const { pixel, locked } = page.work;
      const size = pixel && `${[...new Set(pixel)].map((side) => rounded(side, 5)).join(" × ")} µm`;
      now.textContent = size
        ? `A pixel is ${size}.`
        : "The scale is unknown, so lengths are in pixels.";
      apply.disabled = Boolean(locked) || !(length.valueAsNumber > 0 && pixels.valueAsNumber > 0);
      return size ?? "unknown";
    },
    tool: () => ({
      cursor: "crosshair",
      drag(path) {
        const [[x0, y0], [x1, y1]] = [path[0], last(path)];
        const [right, down] = [Math.abs(x1 - x0), Math.abs(y1 - y0)];
        // A bar is nearly always level or upright, and a hand is not.
        bar = [path[0], [right < down / 10 ? x0 : x1, down < right / 10 ? y0 : y1]];
        pixels.value = rounded(Math.hypot(bar[1][0] - x0, bar[1][1] - y0), 4);
        page.refresh();
      },
    }),
    draw(context) {
      const ends = page.camera.toScreen(bar);
      polyline(context, ends, "#ff9d00", 2);
      for (const [x, y] of ends)
        polyline(
          context,
          [
            [x, y - 9],
            [x, y + 9],
          ],
          "#ff9d00",
          1.5,
        );
    },
  };
}

/** @param {Page} page @returns {Step} */
export function regionStep(page) {
  const { drawings } = page;
  const shapes = () => drawings.of("region", "exclude");
  /** @type {Shape | null} */
  let drawing = null;
  /** @type {Latest<string>} */
  const region = new Latest(page.connection, "region", page.refresh);
  const find = checkbox((isChecked) => page.choose({ find_region: isChecked }));
  const kind = select(
    [
      ["region", "the specimen"],
      ["exclude", "an exclusion"],
    ],
    page.refresh,
  );
  const form = select(
    [
      ["outline", "an outline"],
      ["rectangle", "a rectangle"],
    ],
    page.refresh,
  );
  const outcome = element("p");
  return {
    body: div(
      "",
      labelled("Find the specimen against resin or a margin", find),
      labelled("Drag around", kind),
      labelled("as", form),
      page.undoButtons(["region", "exclude"]),
      outcome,
      note(
        "Outlines of the specimen add to each other and to what is found. What is dark is left out of every later step. Drag with the right button to move.",
      ),
    ),
    update() {
      const { find_region, method } = page.settings;
      find.checked = find_region;
      const settings = { find_region, method: method === "stored" ? method : "paint" };
      const isNeeded = page.work.shape && !page.result;
      const state = [drawings.names("region", "exclude"), page.state.layers.image?.token];
      region.want(isNeeded ? { settings } : null, state);
      outcome.className = region.error ? "warning" : "";
      outcome.textContent =
        region.error || (region.isBusy ? "…" : `Measured: ${region.answer ?? "the whole image"}.`);
      const parts = [find_region && "found", shapes().length && counted(shapes().length, "shape")];
      return parts.filter(Boolean).join(", ") || (region.answer ? "as stored" : "optional");
    },
    tool: () =>
      page.whileDrawable({
        cursor: "crosshair",
        drag(path, isOver) {
          const [[x0, y0], [x1, y1]] = [path[0], last(path)].map((point) => point.map(Math.round));
          const points = form.value === "outline" ? tidied(path) : cornersOf([y0, x0, y1, x1]);
          drawing = { kind: kind.value === "region" ? "region" : "exclude", points };
          const spans = [0, 1].map((n) =>
            Math.max(...points.map((p) => Math.abs(p[n] - points[0][n]))),
          );
          if (isOver && points.length > 2 && Math.min(...spans) * page.camera.zoom > 3)
            drawings.add(drawing);
          if (isOver) drawing = null;
        },
      }),
    draw(context) {
      for (const shape of [...shapes().map(([, each]) => each), ...(drawing ? [drawing] : [])]) {
        const points = page.camera.toScreen([...shape.points, shape.points[0]]);
        polyline(context, points, shape.kind === "region" ? "#00e0a0" : "#ff5a8c", 2);
      }
    },
  };
}

/** A path to a tenth of a pixel, with no point twice in a row. @param {Point[]} path @returns {Point[]} */
export function tidied(path) {
  /** @type {Point[]} */
  const points = path.map(([x, y]) => [Math.round(10 * x) / 10, Math.round(10 * y) / 10]);
  return points.filter((point, n) => String(point) !== String(points[n - 1]));
}
