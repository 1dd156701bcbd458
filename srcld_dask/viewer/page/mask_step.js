// Choosing the mask: each method is tried on what is in view, and follows a slider or a brush.

import { cornersOf } from "./camera.js";
import { Latest } from "./connection.js";
import {
  button,
  clamp,
  cleared,
  div,
  element,
  fill,
  labelled,
  last,
  note,
  onDrag,
  polyline,
  rounded,
  select,
  setChoices,
  setValue,
  swatch,
  write,
} from "./dom.js";
import { tidied } from "./specimen_steps.js";
import { drawPicture } from "./tiles.js";

/** @import { Page } from "./page.js" */

/**
 * Each method's first options, and those that it offers. They are options of `segment`.
 * @type {Record<string, {label: string, hint: string, first: Record<string, unknown>, offers: string[]}>}
 */
const METHODS = {
  threshold: {
    label: "Threshold",
    hint: "Two phases that differ in grey.",
    first: { foreground: "dark", threshold: "otsu" },
    offers: ["foreground", "threshold", "local", "sigma", "opening", "min_size", "fill_holes"],
  },
  lines: {
    label: "Thin lines",
    hint: "Laths or grains between thin bright or dark lines.",
    first: { boundaries: "bright" },
    offers: ["boundaries", "local", "sigma", "min_size", "fill_holes"],
  },
  grains: {
    label: "Grains",
    hint: "Boundaries with their gaps closed. Chords run from one's middle to the next.",
    first: { boundaries: "dark", grains: true },
    offers: ["boundaries", "sigma", "min_size"],
  },
  range: {
    label: "Grey range",
    hint: "A phase of middle grey.",
    first: {},
    offers: ["sigma", "opening", "min_size", "fill_holes"],
  },
  classes: {
    label: "Grey classes",
    hint: "Three or more phases, from dark to bright.",
    first: { classes: 3 },
    offers: ["classes", "sigma", "opening", "min_size"],
  },
  paint: {
    label: "Paint",
    hint: "Brush a little of each class, and then wherever the mask is wrong. Drag with the right button to move.",
    first: {},
    offers: ["sigma", "min_size"],
  },
  stored: {
    label: "As it is",
    hint: "The store's mask, or an image that is one already.",
    first: {},
    offers: [],
  },
};

/** An option's label, and its choices if it is not a number. @type {Record<string, [string, ...string[]]>} */
const OPTIONS = {
  foreground: ["The phase is", "dark", "bright"],
  boundaries: ["Boundaries are", "bright", "dark", "shade"],
  threshold: ["Rule", "otsu", "yen"],
  classes: ["Classes"],
  local: ["Local square (px)"],
  sigma: ["Smoothing (px)"],
  opening: ["Opening (px)"],
  min_size: ["Least area (px)"],
  fill_holes: ["Fill holes under (px)"],
};
const LARGEST_BRUSH = 128;

export class MaskStep {
  /** The stroke under the hand. @type {Stroke | null} */
  #stroke = null;
  #label = 1;
  #methods = div("methods");
  #hint = note();
  #options = div("");
  #histogram = element("canvas", { className: "histogram", ariaLabel: "Histogram" });
  #automatic = button("Automatic", () =>
    this.#set({ threshold: this.#first(this.#method).threshold }),
  );
  #brushes = div("brushes");
  #size = element("input", { type: "range", min: "2", max: "60", value: "12" });
  #outcome = div("outcome");
  /** @type {Map<string, HTMLInputElement | HTMLSelectElement>} */
  #controls = new Map();

  /** @param {Page} page */
  constructor(page) {
    this.page = page;
    /** @type {Latest<Live>} */
    this.live = new Latest(page.connection, "live", page.refresh);
    const addClass = button("Add a class", () => {
      const { classes } = page.settings;
      this.#label = classes.length + 1;
      page.choose({ classes: [...classes, `class ${this.#label}`] });
    });
    this.painting = div(
      "",
      this.#brushes,
      addClass,
      labelled("Brush", this.#size),
      page.undoButtons(["stroke"]),
    );
    this.levels = div("", this.#histogram, this.#automatic);
    this.body = div(
      "",
      this.#methods,
      this.#hint,
      this.painting,
      this.levels,
      this.#outcome,
      this.#options,
    );
    onDrag(this.#histogram, (path, isOver) => this.#slide(path, isOver));
  }

  get #method() {
    return this.page.settings.method;
  }

  get #chosen() {
    return this.page.settings.tried[this.#method] ?? {};
  }

  /** @param {boolean} isOpen */
  update(isOpen) {
    const { page } = this;
    const [method, { work }] = [this.#method, page];
    const { label, hint, offers } = METHODS[method];
    const isUnmade = method === "stored" && !work.mask && work.segmentable && !work.values.length;
    fill(this.#methods, [method, work.segmentable, isUnmade], () =>
      Object.entries(METHODS).map(([name, each]) => {
        const made = button(each.label, () => this.#try(name), each.hint);
        return Object.assign(made, {
          ariaPressed: String(name === method && !isUnmade),
          disabled: !work.segmentable,
        });
      }),
    );
    this.#hint.textContent = isUnmade ? "Choose a method. It is tried on what is in view." : hint;
    fill(this.#options, method, () => offers.map((name) => this.#control(name)));
    for (const name of offers) {
      const [control, value] = [this.#controls.get(name), this.#chosen[name]];
      if (control instanceof HTMLInputElement) setValue(control, value);
      else if (control) control.value = typeof value === "string" ? value : "";
    }
    this.painting.hidden = method !== "paint";
    this.#updateBrushes();
    const live = method === "stored" ? null : this.live.answer;
    this.levels.hidden = !live?.histogram;
    this.#automatic.hidden = method === "range";
    if (isOpen && live?.histogram) this.#drawHistogram(live.histogram);
    this.#updateOutcome(live);
    return isUnmade ? "to choose" : label.toLowerCase();
  }

  tool() {
    if (this.#method !== "paint") return null;
    return this.page.whileDrawable({
      cursor: "crosshair",
      drag: (path, isOver) => {
        const radius = this.#stroke?.radius ?? this.#radius;
        this.#stroke = { kind: "stroke", label: this.#label, radius, points: tidied(path) };
        if (isOver) {
          this.page.drawings.add(this.#stroke);
          this.#stroke = null;
        }
      },
    });
  }

  /** @param {CanvasRenderingContext2D} context @param {Point | null} pointer */
  draw(context, pointer) {
    const { camera, drawings, shown, settings, state } = this.page;
    const view = camera.visible;
    const question = { settings: this.page.maskSettings, view, level: camera.level };
    const drawn = [drawings.names("stroke", "region", "exclude"), state.layers.image?.token];
    this.live.want(settings.method === "stored" ? null : question, drawn);
    const live = this.live.answer;
    if (live && shown.has("mask")) {
      drawPicture(
        context,
        camera,
        live.picture,
        [live.box[1], live.box[0]],
        [live.step, live.step],
        live.box,
      );
      const corners = camera.toScreen(cornersOf(live.box));
      polyline(context, [...corners, corners[0]], "#fff8", 1, [6, 6]);
    }
    if (settings.method !== "paint") return;
    Object.assign(context, { lineCap: "round", lineJoin: "round" });
    const strokes = drawings.of("stroke").map(([, stroke]) => stroke);
    for (const { label, radius, points } of [...strokes, ...(this.#stroke ? [this.#stroke] : [])]) {
      const path = camera.toScreen([points[0], ...points]);
      const width = Math.max(2 * radius * camera.zoom, 1);
      if (label) polyline(context, path, "#000", width + 2);
      polyline(context, path, label ? this.#colour(label) : "#808080d0", width);
    }
    context.lineCap = "butt";
    if (!pointer) return;
    context.beginPath();
    context.arc(...pointer, this.#radius * camera.zoom, 0, 2 * Math.PI);
    Object.assign(context, { strokeStyle: "white", lineWidth: 1 });
    context.stroke();
  }

  /** In the image's pixels. The slider sets its size on the screen. */
  get #radius() {
    const radius = this.#size.valueAsNumber / 2 / this.page.camera.zoom;
    return Math.round(10 * clamp(radius, 0.5, LARGEST_BRUSH)) / 10;
  }

  /** @param {number} label */
  #colour(label) {
    const { colours } = this.page.work;
    return colours[(label - 1) % colours.length];
  }

  /** @param {string} method */
  #first(method) {
    return METHODS[method].first;
  }

  /** @param {string} method */
  async #try(method) {
    const { page } = this;
    if (method === this.#method) return;
    let options = page.settings.tried[method] ?? this.#first(method);
    if (method === "range" && !options.threshold) {
      // It begins as the middle one of three classes.
      const settings = {
        ...page.maskSettings,
        method: "classes",
        tried: { classes: { classes: 3 } },
      };
      const found = await page.attempt("live", { settings, view: [0, 0, 64, 64], level: 0 });
      if (!found) return;
      options = {
        threshold: found.histogram.levels.map((/** @type {number} */ level) =>
          Number(rounded(level, 4)),
        ),
      };
    }
    page.shown.add("mask");
    const tried = { ...page.settings.tried, [method]: options };
    page.choose({ method, tried, phase: method === "paint" || method === "classes" ? 2 : null });
  }

  /** @param {Record<string, unknown>} changes undefined leaves an option to its default */
  #set(changes, isFinal = true) {
    const tried = { ...this.page.settings.tried, [this.#method]: { ...this.#chosen, ...changes } };
    this.page.choose({ tried }, isFinal);
  }

  /** @param {string} name */
  #control(name) {
    const [label, ...choices] = OPTIONS[name];
    // A level set by hand belongs to the picture that it cut, which these options change.
    const resets = ["boundaries", "classes", "local"].includes(name);
    const changed = (/** @type {unknown} */ value) =>
      this.#set({
        ...(resets && { threshold: this.#first(this.#method).threshold }),
        [name]: value,
      });
    const words = choices.filter((word) => word !== "shade" || this.#method === "grains");
    const control = choices.length
      ? select(
          words.map((word) => [word, word]),
          changed,
        )
      : element("input", {
          type: "number",
          min: "0",
          step: name === "sigma" ? "0.25" : "1",
          placeholder: "default",
        });
    if (control instanceof HTMLInputElement) {
      control.onchange = () =>
        changed(control.value ? control.valueAsNumber : this.#first(this.#method)[name]);
    }
    this.#controls.set(name, control);
    return labelled(label, control);
  }

  #updateBrushes() {
    const { page } = this;
    const { classes } = page.settings;
    fill(this.#brushes, [classes, this.#label], () =>
      [...classes, ""].map((name, index) => {
        const label = (index + 1) % (classes.length + 1);
        const brush = button(label ? `Brush ${label}` : "Eraser", () => {
          this.#label = label;
          page.refresh();
        });
        brush.ariaPressed = String(label === this.#label);
        if (!label) return div("row", brush);
        brush.prepend(swatch(this.#colour(label)));
        const box = element("input", { value: name, ariaLabel: `Name of class ${label}` });
        box.onchange = () =>
          page.choose({ classes: classes.with(index, box.value.trim() || name) });
        return div("row", brush, box);
      }),
    );
  }

  /** @param {Live | null} live */
  #updateOutcome(live) {
    const { units, work } = this.page;
    const error = this.#method === "stored" ? "" : this.live.error;
    const key = live?.key ?? (this.#method === "stored" ? (work.mask?.key ?? []) : []);
    this.#outcome.classList.toggle("stale", this.live.isBusy);
    fill(this.#outcome, [live?.classes, key, live?.sampled, error], () => {
      const rows = (live?.classes ?? []).map(({ number, name, fraction, chord }) => {
        const colour = key.find((entry) => entry.number === number)?.colour;
        const text = `${name}: ${rounded(100 * fraction)}%, mean chord ${rounded(chord)} ${units}`;
        return div("", ...(colour ? [swatch(colour)] : []), text);
      });
      const others = key.filter(
        ({ number }) => !live?.classes.some((each) => each.number === number),
      );
      const sample = live?.sampled
        ? " Automatic levels are from a sample; the run finds them from all."
        : "";
      return [
        ...rows,
        ...others.map(({ name, colour }) => div("", swatch(colour), name)),
        ...(live
          ? [note(`Along rows in the dashed frame, allowing for cut chords.${sample}`)]
          : []),
        ...(error ? [element("p", { className: "warning" }, error)] : []),
      ];
    });
  }

  /** Those set by hand, which the answer may lag behind; or else those found. @param {number[]} found */
  #levels(found) {
    const { threshold } = this.#chosen;
    return typeof threshold === "number" || Array.isArray(threshold) ? [threshold].flat() : found;
  }

  /** @param {NonNullable<Live["histogram"]>} histogram */
  #drawHistogram({ counts, range: [low, high], levels }) {
    const { context, width, height } = cleared(this.#histogram);
    // Not the first bin, which holds all that is no line.
    const most = Math.max(...counts.slice(1), 1);
    context.fillStyle = "#8a929c";
    counts.forEach((count, n) => {
      // By the square root, so that a scarce phase shows.
      const tall = (height - 16) * Math.sqrt(Math.min(count / most, 1));
      context.fillRect(
        (n * width) / counts.length,
        height - tall,
        width / counts.length + 0.5,
        tall,
      );
    });
    for (const level of this.#levels(levels)) {
      const x = (width * (level - low)) / (high - low);
      polyline(
        context,
        [
          [x, 14],
          [x, height],
        ],
        "#d55e00",
        3,
      );
      write(context, rounded(level, 4), [clamp(x, 16, width - 16), 7]);
    }
  }

  #grabbed = 0;

  /** Moves the level that was nearest when the drag began. @param {Point[]} path @param {boolean} isOver */
  #slide(path, isOver) {
    const histogram = this.live.answer?.histogram;
    if (!histogram || this.#chosen.local) return;
    const [low, high] = histogram.range;
    const share = clamp(last(path)[0] / this.#histogram.clientWidth, 0, 1);
    const step = 10 ** Math.floor(Math.log10((high - low) / 500));
    const value = Number(rounded(Math.round((low + share * (high - low)) / step) * step, 12));
    const levels = [...this.#levels(histogram.levels)];
    if (path.length === 1) {
      const distances = levels.map((level) => Math.abs(level - value));
      this.#grabbed = Math.max(distances.indexOf(Math.min(...distances)), 0);
    }
    const n = this.#grabbed;
    levels[n] = clamp(value, levels[n - 1] ?? -Infinity, levels[n + 1] ?? Infinity);
    this.#set({ threshold: levels.length > 1 ? levels : levels[0] }, isOver);
  }
}

/** @param {Page} page */
export function phaseMenu(page) {
  return select([], (value) => page.choose({ phase: value[0] === "#" ? value : Number(value) }));
}

/** The classes of the mask that is chosen, for that menu; none if it has one phase. @param {Page} page @param {HTMLSelectElement} menu */
export function offerPhases(page, menu) {
  const { method, tried, classes, phase } = page.settings;
  const { mask, measure, values } = page.work;
  /** @type {[string, string][]} */
  let choices = [];
  if (method === "paint") choices = classes.map((name, n) => [`${n + 1}`, name]);
  if (method === "classes") {
    choices = Array.from({ length: Number(tried.classes?.classes) }, (_, n) => [
      `${n + 1}`,
      `class ${n + 1}`,
    ]);
  }
  if (method === "stored" && mask?.classes)
    choices = mask.key.map(({ number, name }) => [`${number}`, name]);
  const isAsItIs = method === "stored" && !mask && !(page.settings.grains ?? measure.grains);
  if (isAsItIs) choices = values.map((value) => [`${value}`, `value ${value}`]);
  // Of two, `measure` takes the higher unless it is told.
  const unsaid = choices.length === 2 ? choices[1][0] : "";
  setChoices(menu, choices, String(phase ?? measure.phase ?? unsaid));
  if (menu.parentElement) menu.parentElement.hidden = !choices.length;
}
