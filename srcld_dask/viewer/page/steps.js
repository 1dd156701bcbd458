// The side panel: the steps from an image to its results, one open at a time.

import { checkStep } from "./check_step.js";
import { button, div, element, fill } from "./dom.js";
import { MaskStep } from "./mask_step.js";
import { resultsStep, runStep } from "./result_steps.js";
import { imageStep, regionStep, scaleStep } from "./specimen_steps.js";

/** @import { Page } from "./page.js" */

export class Steps {
  #warnings = div("warnings");
  panel = element("aside", {}, this.#warnings);
  /** @type {Map<string, {step: Step, head: HTMLButtonElement, status: HTMLElement, body: HTMLElement}>} */
  #sections = new Map();

  /** @param {Page} page */
  constructor(page) {
    this.page = page;
    /** @type {Record<string, (page: Page) => Step>} */
    const work = {
      image: imageStep,
      scale: scaleStep,
      region: regionStep,
      mask: () => new MaskStep(page),
      check: checkStep,
      run: runStep,
    };
    const all = Object.entries({ ...(page.state.work && work), results: resultsStep });
    all.forEach(([name, make], index) => {
      const title = name[0].toUpperCase() + name.slice(1);
      const [step, status] = [make(page), element("span", { className: "note" })];
      const head = button(`${index + 1}. ${title}`, () => page.open(name));
      head.className = "head";
      head.append(status);
      const following = all[index + 1]?.[0];
      const next =
        following && name !== "run"
          ? [button(`Next: ${following}`, () => page.open(following))]
          : [];
      const body = div("step", step.body, div("next", ...next));
      this.#sections.set(name, { step, head, status, body });
      this.#warnings.before(head, body);
    });
  }

  get current() {
    return this.#sections.get(this.page.step)?.step;
  }

  /** @param {string} name */
  has(name) {
    return this.#sections.has(name);
  }

  update() {
    const { page } = this;
    for (const [name, { step, head, status, body }] of this.#sections) {
      const isOpen = name === page.step;
      body.hidden = !isOpen;
      head.ariaExpanded = String(isOpen);
      head.disabled = !page.canOpen(name);
      /** @type {HTMLElement} */ (body.lastChild).hidden = !page.canOpen("scale");
      status.textContent = step.update(isOpen);
    }
    fill(this.#warnings, page.warnings, () =>
      page.warnings.map((text) => element("p", { className: "warning" }, text)),
    );
  }
}
