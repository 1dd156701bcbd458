// Making elements, drawing on canvases, and writing numbers. Text is never parsed as HTML.

export const FONT = "11px system-ui, sans-serif";

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 */
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, properties);
  made.append(...children);
  return made;
}

/** @param {string} className @param {(Node | string)[]} children */
export function div(className, ...children) {
  return element("div", { className }, ...children);
}

/** @param {string} text */
export function note(text = "") {
  return element("p", { className: "note" }, text);
}

/** @param {string} label @param {() => unknown} action */
export function button(label, action, title = "") {
  return element("button", { type: "button", title, onclick: () => action() }, label);
}

/** @param {string} label @param {HTMLElement} control */
export function labelled(label, control) {
  control.ariaLabel = label;
  const isBox = control instanceof HTMLInputElement && control.type === "checkbox";
  const parts = [element("span", {}, label), control];
  return element("label", { className: isBox ? "tick" : "" }, ...(isBox ? parts.reverse() : parts));
}

/** @param {(isChecked: boolean) => unknown} action */
export function checkbox(action) {
  const box = element("input", { type: "checkbox" });
  box.addEventListener("change", () => action(box.checked));
  return box;
}

/** @param {[string, string][]} choices values and their labels @param {(value: string) => unknown} action */
export function select(choices, action) {
  const menu = element("select");
  menu.addEventListener("change", () => action(menu.value));
  setChoices(menu, choices);
  return menu;
}

/** @param {HTMLSelectElement} menu @param {[string, string][]} choices @param {string} [value] */
export function setChoices(menu, choices, value) {
  fill(menu, choices, () => choices.map(([each, label]) => new Option(label, each)));
  if (value !== undefined && menu.value !== value) menu.value = value;
}

/** @type {WeakMap<Element, string>} */
const filledWith = new WeakMap();

/**
 * Replaces children only if `content` has changed, so that nothing is rebuilt under the pointer.
 * @param {Element} parent @param {unknown} content @param {() => (Node | string)[]} make
 */
export function fill(parent, content, make) {
  const text = JSON.stringify(content ?? null);
  if (filledWith.get(parent) !== text) parent.replaceChildren(...make());
  filledWith.set(parent, text);
}

/** Leaves alone a box that is being typed in. @param {HTMLInputElement} box @param {unknown} value */
export function setValue(box, value) {
  if (document.activeElement !== box) box.value = String(value ?? "");
}

/** @param {string} colour */
export function swatch(colour) {
  const made = element("span", { className: "swatch" });
  made.style.background = colour;
  return made;
}

/** A cleared canvas at the screen's resolution, in CSS pixels. @param {HTMLCanvasElement} canvas */
export function cleared(canvas, isOpaque = false) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const [columns, rows] = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) {
    Object.assign(canvas, { width: columns, height: rows });
  }
  const context = /** @type {CanvasRenderingContext2D} */ (
    canvas.getContext("2d", { alpha: !isOpaque })
  );
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  if (!isOpaque) context.clearRect(0, 0, width, height);
  return { context, width, height };
}

/** A null breaks the line. @param {CanvasRenderingContext2D} context @param {(Point | null)[]} points */
export function trace(context, points) {
  context.beginPath();
  points.forEach((point, index) => {
    if (point && points[index - 1]) context.lineTo(...point);
    else if (point) context.moveTo(...point);
  });
}

/**
 * @param {CanvasRenderingContext2D} context @param {(Point | null)[]} points
 * @param {string} colour @param {number[]} dashes
 */
export function polyline(context, points, colour, width = 1, dashes = []) {
  trace(context, points);
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.setLineDash(dashes);
  context.stroke();
}

/**
 * @param {CanvasRenderingContext2D} context @param {string} text @param {Point} at
 * @param {CanvasTextAlign} align
 */
export function write(context, text, at, align = "center", colour = "#333") {
  context.font = FONT;
  Object.assign(context, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
  context.fillText(text, ...at);
}

/**
 * Calls `action` with the path of each drag on `canvas`, as it grows and when it is over.
 * @param {HTMLCanvasElement} canvas
 * @param {(path: Point[], isOver: boolean, first: PointerEvent) => void} action
 */
export function onDrag(canvas, action) {
  /** @type {{path: Point[], first: PointerEvent} | null} */
  let drag = null;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    drag = { path: [pointOf(event, canvas)], first: event };
    action(drag.path, false, event);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!drag) return;
    drag.path.push(pointOf(event, canvas));
    action(drag.path, false, drag.first);
  });
  canvas.addEventListener("lostpointercapture", () => {
    if (drag) action(drag.path, true, drag.first);
    drag = null;
  });
}

/** @param {MouseEvent} event @param {Element} within @returns {Point} */
export function pointOf(event, within) {
  const corner = within.getBoundingClientRect();
  return [event.clientX - corner.left, event.clientY - corner.top];
}

/** @template T @param {T[]} items */
export function last(items) {
  return items[items.length - 1];
}

/** @param {number} value @param {number} low @param {number} high */
export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/** @param {number | null} value */
export function rounded(value, figures = 3) {
  if (value === null) return "–";
  return String(Number(value.toPrecision(figures)));
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** The largest of 1, 2 and 5 times a power of ten that is no more than `most`. @param {number} most */
export function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((step) => step * power <= most) ?? 1);
}

/** Round values from `low` to `high`, up to about `most`. @param {number} low @param {number} high @param {number} most */
export function ticks(low, high, most) {
  const step = roundStep((2.5 * (high - low)) / Math.max(most, 1));
  const first = Math.ceil(low / step);
  const length = Math.max(Math.floor(high / step) - first + 1, 0) || 0;
  return Array.from({ length }, (_, index) => (first + index) * step + 0);
}
