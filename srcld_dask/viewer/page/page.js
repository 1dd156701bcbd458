// The page: what it knows, how it is laid out, and when it is drawn again.

import { readAddress, writeAddress } from "./address.js";
import { Camera } from "./camera.js";
import { Charts } from "./charts.js";
import { Connection, Unreachable, uniqueName } from "./connection.js";
import { button, clamp, counted, div, element } from "./dom.js";
import { Drawings } from "./drawings.js";
import { MapPanel } from "./map.js";
import { Steps } from "./steps.js";
import { Toolbar } from "./toolbar.js";

/** @import { Transport } from "./connection.js" */

/** @type {Settings} */
const FIRST_SETTINGS = {
  kind: "settings",
  method: "stored",
  tried: {},
  classes: ["matrix", "phase"],
  find_region: false,
  phase: null,
  grains: null,
  replace_region: false,
  direction: null,
  border: null,
  ran: null,
};
// In milliseconds: how long the view must rest before it is recorded, and between tries to connect.
const REST = 250;
const RETRY = 2000;
/** @type {Record<string, Drawing["kind"][]>} */
const DRAWN_IN = { region: ["region", "exclude"], mask: ["stroke"], check: ["mark"] };

export class Page {
  camera = new Camera();
  step = "results";
  /** The layers that are switched on. */
  shown = new Set(["region"]);
  settings = FIRST_SETTINGS;
  /** The recipe of the run that this page has started. */
  running = "";
  /** @type {State} */
  // @ts-expect-error: `start` fetches it before anything else is done.
  state = null;
  #name = uniqueName();
  #isClosed = false;
  #isCutOff = false;
  #isChoosing = false;
  #hasUserMoved = false;
  /** @type {{frame: number, isStale: boolean, rest: number}} */
  #due = { frame: 0, isStale: true, rest: 0 };
  #message = element("span");
  #progress = element("progress");
  #cancel = button("Cancel", () => this.attempt("cancel"));
  #jobText = element("span");
  #job = div("row", this.#jobText, this.#progress, this.#cancel);
  #status = element("footer", { role: "status" }, this.#job, this.#message);
  #stage = div("stage");
  #foot = div("foot");

  /** @param {HTMLElement} root @param {Transport} transport @param {boolean} ownsAddress */
  constructor(root, transport, ownsAddress) {
    this.root = root;
    this.ownsAddress = ownsAddress;
    this.connection = new Connection(transport, (warnings) => {
      if (warnings.length) this.say(warnings.join(" "), true);
      this.redraw();
    });
    this.drawings = new Drawings(this.connection, (error) =>
      error ? this.complain(error) : this.refresh(),
    );
    this.map = new MapPanel(this);
    this.charts = new Charts(this);
    this.toolbar = new Toolbar(this);
  }

  /** @type {Steps} */
  // @ts-expect-error: as `state`, on which it depends.
  steps = null;

  get work() {
    return /** @type {Work} */ (this.state.work);
  }

  /** The result, while it is what is being looked at. */
  get result() {
    return this.step === "results" ? this.state.result : null;
  }

  get units() {
    return this.result?.units ?? (this.state.work?.pixel ? "µm" : "px");
  }

  get direction() {
    return this.settings.direction ?? this.work.measure.direction ?? "horizontal";
  }

  /** The settings that the mask depends on. */
  get maskSettings() {
    const { method, tried, classes, find_region } = this.settings;
    return {
      method,
      tried: tried[method] ? { [method]: tried[method] } : {},
      classes,
      find_region,
    };
  }

  /** All that a run depends on. */
  get recipe() {
    const { method, phase, grains, direction, border } = this.settings;
    const drawn = this.drawings.names(
      "region",
      "exclude",
      method === "paint" ? "stroke" : "region",
    );
    return JSON.stringify([this.maskSettings, phase, grains, direction, border, drawn]);
  }

  /** Whether the result is of other settings than the page now has. */
  get isOutdated() {
    const { ran, method, find_region } = this.settings;
    const isChosen =
      method !== "stored" || find_region || this.drawings.names("region", "exclude").length;
    return Boolean(this.state.result && (ran ? ran !== this.recipe : isChosen));
  }

  get warnings() {
    const { work, job } = this.state;
    const outdated = this.isOutdated
      ? ["The result is from before your last changes. Run again."]
      : [];
    return [...new Set([...outdated, ...(work?.warnings ?? []), ...(job.warnings ?? [])])];
  }

  /** The tiled layers to draw, from the lowest. */
  get layerNames() {
    const { step, shown, state } = this;
    if (!this.result && state.layers.original && (step === "scale" || !state.layers.image))
      return ["original"];
    const hasMask = this.result || (step === "mask" && this.settings.method === "stored");
    const names = [
      "image",
      hasMask && shown.has("mask") && "mask",
      shown.has("region") && "region",
    ];
    return names.flatMap((name) => (name ? [this.result ? `result ${name}` : name] : []));
  }

  /** @returns {Tool | null} */
  get tool() {
    if (!this.result) return this.steps.current?.tool?.() ?? null;
    return {
      cursor: "grab",
      click: (point) => {
        const position = this.camera.positionAt(
          this.camera.toScreen([point])[0][this.camera.along],
        );
        this.attempt("pick", { window: [position, position] });
      },
    };
  }

  async start() {
    this.root.textContent = "Opening…";
    await this.fetchState(null);
    const { state, root, charts } = this;
    this.steps = new Steps(this);
    this.#stage.append(this.map.canvas, charts.track);
    this.#foot.append(charts.overview, charts.distribution, charts.numbers);
    root.replaceChildren(
      this.toolbar.bar,
      this.steps.panel,
      element("main", {}, this.#stage, this.#foot),
      this.#status,
    );
    if (state.show === "mask" || state.show === "overlay" || !state.result) this.shown.add("mask");
    this.step = this.#firstStep();
    this.showPanel(!state.result);
    this.camera.fill();
    if (!(this.ownsAddress && (await readAddress(this))) && state.move[0]) this.#followMove();
    if (state.said[0]) this.say(...state.said);
    else if (state.work?.locked && state.work.stored) this.say(state.work.locked);
    root.addEventListener("keydown", (event) => this.#onKey(event));
    new ResizeObserver(this.refresh).observe(this.#stage);
    if (this.ownsAddress) {
      document.title = `${state.title} - srcld view`;
      addEventListener("hashchange", () => readAddress(this));
      root.focus();
    }
    this.#watch();
  }

  close() {
    this.#isClosed = true;
    this.connection.ask("leave", { page: this.#name }).catch(() => {});
  }

  /** Draws the canvases at the next frame. */
  redraw = () => {
    this.root.ariaBusy = "true";
    this.#due.frame ||= requestAnimationFrame(() => this.#frame());
  };

  /** The same, with the controls too. */
  refresh = () => {
    this.#due.isStale = true;
    this.redraw();
  };

  /** Asks Python to do something, and shows why not. @param {string} name @param {object} given */
  async attempt(name, given = {}) {
    this.say("");
    this.connection.pending++;
    this.redraw();
    try {
      const answer = await this.connection.call(name, given);
      await this.fetchState(null);
      return answer;
    } catch (error) {
      this.complain(error);
    } finally {
      this.connection.pending--;
      this.redraw();
    }
  }

  /** @param {string} message */
  say(message, isError = false) {
    if (this.#isCutOff) return;
    this.#message.textContent = message;
    this.#message.className = message && isError ? "warning" : "";
  }

  /** @param {unknown} error */
  complain(error) {
    if (error instanceof Unreachable) this.#isCutOff = true;
    else this.say(error instanceof Error ? error.message : String(error), true);
    this.refresh();
  }

  /** @param {() => unknown} change of the camera, by the user */
  move(change) {
    change();
    this.#hasUserMoved = true;
    this.redraw();
  }

  /** Shows a window within the result. @param {number | null} position @param {number} [span] */
  centreOn(position, span) {
    if (!this.result) return;
    const [[first, after], [start, stop]] = [this.result.whole, this.camera.positions];
    const half = (span ?? stop - start) / 2;
    const room = Math.min(half, (after - first) / 2);
    const middle = clamp(position ?? (start + stop) / 2, first + room, after - room);
    this.move(() => this.camera.showPositions(middle - half, middle + half));
  }

  turn() {
    const [start, stop] = this.camera.positions;
    this.camera.isTurned = !this.camera.isTurned;
    this.#layOut();
    this.move(() => (this.result ? this.camera.showPositions(start, stop) : this.camera.fill()));
  }

  /** @param {string} step */
  canOpen(step) {
    const hasImage = step === "image" || step === "results" || this.state.work?.shape;
    return this.steps.has(step) && Boolean(hasImage);
  }

  /** @param {string} step */
  open(step) {
    if (!this.canOpen(step)) return;
    const wasChecking = this.step === "check";
    this.step = step;
    this.steps.current?.enter?.();
    this.#layOut();
    if (wasChecking || (this.result && !this.#hasUserMoved)) this.camera.fill();
    this.refresh();
  }

  /** @param {boolean} isShown */
  showPanel(isShown) {
    this.steps.panel.hidden = !isShown;
    this.#layOut();
    this.refresh();
  }

  /** @param {string} name @param {boolean} isShown */
  showLayer(name, isShown) {
    if (isShown) this.shown.add(name);
    else this.shown.delete(name);
    if (name === "sizes" && isShown && !this.work.sizes) this.attempt("map_sizes");
    if (name === "mask" && this.result) this.attempt("follow", { window: null, show: isShown });
    this.refresh();
  }

  /** @param {Partial<Settings>} changes @param {boolean} isFinal not while a slider is still held */
  choose(changes, isFinal = true) {
    this.settings = { ...this.settings, ...changes };
    this.#isChoosing = !isFinal;
    if (isFinal && !this.work.locked) this.drawings.keepSettings(this.settings);
    this.refresh();
  }

  /** `tool`, or one that says why nothing can be drawn. @param {Tool} tool @returns {Tool} */
  whileDrawable(tool) {
    const { locked } = this.work;
    return locked ? { cursor: "grab", click: () => this.say(locked, true) } : tool;
  }

  /** @param {Drawing["kind"][]} kinds */
  undoButtons(kinds) {
    const { drawings } = this;
    return div(
      "row",
      button("Undo", () => drawings.undo(kinds), "Ctrl+Z"),
      button("Redo", () => drawings.redo(kinds), "Ctrl+Y"),
      button("Clear", () => drawings.remove(drawings.of(...kinds))),
    );
  }

  /** @param {number | null} after the version to wait for a change of */
  async fetchState(after) {
    const { value, warnings } = await this.connection.ask("next_state", {
      page: this.#name,
      after,
    });
    const state = /** @type {State} */ (value);
    this.#isCutOff = false;
    if (warnings.length) this.say(warnings.join(" "), true);
    if (state.work) await this.drawings.follow(state.work);
    const [, stored] = this.drawings.of("settings")[0] ?? [];
    if (stored && !this.#isChoosing && !state.work?.locked) this.settings = stored;
    const before = this.state;
    if (before && state.version < before.version) return;
    this.state = state;
    if (before && this.steps) this.#react(before);
  }

  async #watch() {
    while (!this.#isClosed) {
      // A browser has few connections to one server, so a hidden tab keeps none.
      while (document.hidden) await new Promise((resolve) => setTimeout(resolve, REST));
      try {
        await this.fetchState(this.#isCutOff ? null : this.state.version);
      } catch (error) {
        this.complain(error);
        await new Promise((resolve) => setTimeout(resolve, RETRY));
      }
    }
  }

  /** Follows what Python, a job or another tab has changed. @param {State} before */
  #react(before) {
    const { job, said, show, move, result } = this.state;
    if (String(said) !== String(before.said)) this.say(...said);
    if (show !== before.show)
      this.shown[show === "mask" || show === "overlay" ? "add" : "delete"]("mask");
    if (!job.running && (before.job.running || job.number !== before.job.number)) {
      if (job.error || job.cancelled)
        this.say(job.error ?? "Cancelled. A repeat goes on from there.", !job.cancelled);
      else if (job.title === "Running") {
        if (this.running) this.choose({ ran: this.running });
        this.#hasUserMoved = false;
        this.open("results");
      } else if (job.title === "Stitching") this.shown.add("seams");
      this.running = "";
      if (!this.state.work?.sizes) this.shown.delete("sizes");
    }
    this.#layOut();
    if (move[0] !== before.move[0]) this.#followMove();
    else if (this.result && before.result && result?.direction !== before.result.direction)
      this.camera.fill();
    this.refresh();
  }

  #followMove() {
    const [, start, stop, centre] = this.state.move;
    this.open("results");
    this.camera.showPositions(start, stop, centre);
    this.#hasUserMoved = false;
  }

  #firstStep() {
    const { work, result } = this.state;
    if (result || !work) return "results";
    if (!work.shape || (work.locked && work.store && !work.stored)) return "image";
    if (this.settings.method !== "stored") return "mask";
    if (!work.pixel) return "scale";
    return work.mask || !work.segmentable || work.values.length ? "run" : "mask";
  }

  /** Gives the camera the image that is shown, and the room that is left for it. */
  #layOut() {
    const { camera, result, state } = this;
    const layer = state.layers[this.layerNames[0]];
    const [wide, tall] = state.work?.pixel ?? [1, 1];
    const before = String(camera.space.shape);
    camera.space = result?.space ?? {
      shape: layer?.shape ?? [1, 1],
      matrix: [wide, 0, 0, tall, 0, 0],
      axis: 1,
    };
    this.charts.track.hidden = this.#foot.hidden = !result;
    this.#stage.classList.toggle("level", camera.along === 0);
    this.#stage.classList.toggle("bare", Boolean(result) && (!layer || state.show === "none"));
    camera.size = [this.map.canvas.clientWidth, this.map.canvas.clientHeight];
    // A notebook may make the page before it has a place, and so a size.
    const hasRoom = Math.max(...camera.size) > 0;
    if (
      hasRoom &&
      (before !== String(camera.space.shape) || !(camera.zoom > 0 && camera.zoom < Infinity))
    ) {
      camera.zoom = 1;
      camera.centre = [0, 0];
      camera.fill();
    }
  }

  #frame() {
    const due = this.#due;
    due.frame = 0;
    if (!this.steps) return;
    if (due.isStale) {
      due.isStale = false;
      this.toolbar.update();
      this.#updateStatus();
      this.#layOut();
      this.steps.update();
    }
    if (this.result) this.charts.fetch(this.result);
    this.map.draw();
    if (this.result) this.charts.draw(this.result);
    this.toolbar.draw();
    this.root.ariaBusy = String(Boolean(this.connection.pending || due.frame));
    clearTimeout(due.rest);
    due.rest = setTimeout(() => this.#record(), REST);
  }

  /** The last window that Python was told of. */
  #told = "";

  #record() {
    if (this.ownsAddress) writeAddress(this);
    const window = this.camera.positions;
    if (!this.result || !this.#hasUserMoved || String(window) === this.#told) return;
    this.#told = String(window);
    this.connection.ask("follow", { window, show: null }).catch(() => {});
  }

  #updateStatus() {
    const { running, title, label, done, total } = this.state.job;
    this.#job.hidden = !running;
    this.#jobText.textContent = label ? `${title}: ${label}` : `${title}…`;
    if (total) Object.assign(this.#progress, { max: total, value: done });
    else this.#progress.removeAttribute("value");
    if (!this.#isCutOff) return;
    const { unsent } = this.drawings;
    const held = unsent
      ? `This browser holds ${counted(unsent, "change")}, which the next page on this port will store.`
      : "All that was drawn is in the store.";
    this.#message.textContent = `The server has stopped. Start srcld view again, and open its new address. ${held}`;
    this.#message.className = "warning";
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const { target, key } = event;
    const isTyping =
      target instanceof HTMLSelectElement ||
      (target instanceof HTMLInputElement && target.type !== "checkbox");
    // Leaving a box commits it. JupyterLab keeps Enter from doing so.
    if (isTyping && key === "Enter") this.root.focus({ preventScroll: true });
    if (isTyping || event.altKey) return;
    const [kinds, { drawings }] = [DRAWN_IN[this.step], this];
    /** @type {Record<string, () => unknown>} */
    const withControl = kinds
      ? {
          z: () => drawings.undo(kinds),
          y: () => drawings.redo(kinds),
          Z: () => drawings.redo(kinds),
        }
      : {};
    const action = (event.ctrlKey || event.metaKey ? withControl : this.toolbar.keys)[key];
    if (!action) return;
    event.preventDefault();
    event.stopPropagation();
    action();
  }
}
