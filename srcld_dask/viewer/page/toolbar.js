// The controls around the map, and the keys that do the same.

import {
  button,
  checkbox,
  counted,
  div,
  element,
  labelled,
  rounded,
  select,
  setChoices,
  setValue,
} from "./dom.js";

/** @import { Page } from "./page.js" */

/** Each layer's label and key. */
const LAYERS = {
  mask: ["Mask", "m"],
  region: ["Region", "r"],
  seams: ["Seams", "s"],
  sizes: ["Size map", "z"],
};

export class Toolbar {
  /** @type {Record<string, () => unknown>} */
  keys = {};

  /** @param {Page} page */
  constructor(page) {
    this.page = page;
    const { camera } = page;
    /** @param {string} label @param {string} hint @param {string[]} keys @param {() => unknown} action */
    const command = (label, hint, keys, action) => {
      for (const key of keys) this.keys[key] = action;
      return button(label, action, `${hint} (${keys[0]})`);
    };
    this.layers = Object.entries(LAYERS).map(([name, [label, key]]) => {
      const box = checkbox((isChecked) => page.showLayer(name, isChecked));
      this.keys[key] = () => box.click();
      return {
        name,
        box,
        label: Object.assign(labelled(label, box), { title: `${label} (${key})` }),
      };
    });
    this.direction = select([], (direction) => page.attempt("set_direction", { direction }));
    this.keys.d = () => {
      const { directions = [], direction = "" } = page.result ?? {};
      const next = directions[(directions.indexOf(direction) + 1) % directions.length];
      if (next) page.attempt("set_direction", { direction: next });
    };
    this.keys.Escape = () => page.result && page.attempt("pick", { window: null });
    this.window = command("", "The usual window", ["w"], () =>
      page.centreOn(null, page.result?.span),
    );
    this.fields = ["Start", "Span"].map((label, index) => {
      const box = element("input", { onchange: () => this.#typed(box, index) });
      return { box, label: labelled(label, box) };
    });
    this.title = element("strong");
    this.warnings = button("", () => page.showPanel(true));
    this.warnings.className = "warning";
    this.sizes = element("span", { className: "note" });
    this.ofResult = div(
      "row",
      command("« Zone", "The zone boundary before", ["p"], () => this.#toZone(-1)),
      command("Back", "Half a window back", ["ArrowLeft", "ArrowUp"], () => this.#step(-0.5)),
      command("Next", "Half a window on", ["ArrowRight", "ArrowDown"], () => this.#step(0.5)),
      command("Zone »", "The next zone boundary", ["n"], () => this.#toZone(1)),
      this.window,
      ...this.fields.map(({ label }) => label),
      labelled("Chords", this.direction),
    );
    this.bar = element(
      "header",
      {},
      button(
        "Steps",
        () => page.showPanel(page.steps.panel.hidden === true),
        "Show or hide the steps",
      ),
      this.title,
      this.warnings,
      div("row", ...this.layers.map(({ label }) => label), this.sizes),
      div(
        "row",
        command("+", "Zoom in", ["+", "="], () => page.move(() => camera.zoomBy(2))),
        command("−", "Zoom out", ["-"], () => page.move(() => camera.zoomBy(0.5))),
        command("All", "The whole image", ["a"], () => page.move(() => camera.fit())),
        command("Turn", "Turn the view by a right angle", ["t"], () => page.turn()),
      ),
      this.ofResult,
    );
  }

  update() {
    const { state, result, shown, warnings, layerNames } = this.page;
    this.title.textContent = state.title;
    this.warnings.textContent = counted(warnings.length, "warning");
    this.warnings.hidden = !warnings.length;
    /** @type {Record<string, unknown>} */
    const exists = {
      mask: result ? state.layers["result mask"] : state.work?.shape,
      region: state.layers[result ? "result region" : "region"],
      seams: state.work?.verdict && !result?.unrolled,
      sizes: result && !result.unrolled && state.work && state.layers[layerNames[0]],
    };
    for (const { name, box, label } of this.layers) {
      box.checked = shown.has(name);
      label.hidden = !exists[name];
    }
    this.ofResult.hidden = !result;
    if (!result) return;
    setChoices(
      this.direction,
      result.directions.map((name) => [name, name]),
      result.direction,
    );
    this.window.textContent = `${rounded(result.span)} ${result.units}`;
  }

  /** What follows the map from frame to frame. */
  draw() {
    const { result, camera, map } = this.page;
    const sizes = map.sizes.answer;
    this.sizes.textContent = sizes
      ? `${rounded(sizes.low)} to ${rounded(sizes.high)} ${sizes.units}, coloured as the density`
      : "";
    if (!result) return;
    const [start, stop] = camera.positions;
    const figures = Math.max(Math.ceil(Math.log10(Math.abs(stop) / (stop - start))), 0) + 3;
    const shown = [Math.abs(start) < 1e-6 * stop ? 0 : start, stop - start];
    this.fields.forEach(({ box }, n) => {
      setValue(box, `${rounded(shown[n], n ? 4 : figures)} ${result.units}`);
    });
  }

  /** @param {HTMLInputElement} box @param {number} index 0 for the start, 1 for the span */
  async #typed(box, index) {
    const { page } = this;
    const value = await page.attempt("locate", { text: box.value, is_span: index === 1 });
    if (value === undefined) return;
    const [start, stop] = page.camera.positions;
    const span = index ? value : stop - start;
    page.centreOn((index ? start : value) + span / 2, span);
  }

  /** @param {number} windows */
  #step(windows) {
    const [start, stop] = this.page.camera.positions;
    this.page.centreOn((start + stop) / 2 + windows * (stop - start));
  }

  /** @param {number} way */
  #toZone(way) {
    const { page } = this;
    if (!page.result) return;
    const [{ zones, spacing }, [start, stop]] = [page.result, page.camera.positions];
    const beyond = zones.start
      .slice(1)
      .filter((each) => way * (each - (start + stop) / 2) > spacing);
    const boundary = beyond.at(way > 0 ? 0 : -1);
    if (boundary === undefined)
      page.say(`There is no ${way > 0 ? "later" : "earlier"} zone boundary.`);
    else
      page.move(() =>
        page.camera.showPositions(boundary - (stop - start) / 2, boundary + (stop - start) / 2),
      );
  }
}
