// The last steps: running on the whole image, and taking the results away.

import { Latest } from "./connection.js";
import {
  button,
  checkbox,
  div,
  element,
  fill,
  labelled,
  note,
  rounded,
  select,
  setChoices,
} from "./dom.js";
import { offerPhases, phaseMenu } from "./mask_step.js";

/** @import { Page } from "./page.js" */

/** @type {[string, string][]} */
const DIRECTIONS = [
  ["horizontal", "horizontal"],
  ["vertical", "vertical"],
  ["both", "both"],
  ["surface", "along the surface, by depth"],
];
/** @type {Record<string, string>} */
const OPENED_IN_A_TAB = { html: "text/html", png: "image/png" };

/** @param {Page} page @returns {Step} */
export function runStep(page) {
  const phase = phaseMenu(page);
  const direction = select([], (value) => page.choose({ direction: value }));
  const angle = element("input", { type: "number", placeholder: "degrees" });
  angle.onchange = () => page.choose({ direction: angle.value ? `${angle.value}deg` : null });
  const border = select(
    [
      ["drop", "left out"],
      ["correct", "left out, and corrected for"],
      ["keep", "kept at their cut length"],
    ],
    (value) => page.choose({ border: value }),
  );
  const run = button("Run on the whole image", async () => {
    await page.drawings.flush();
    page.running = page.recipe;
    page.attempt("run", { settings: page.settings });
  });
  run.className = "main";
  const grains = checkbox((isChecked) => page.choose({ grains: isChecked }));
  const ofGrains = labelled("Each value is a grain", grains);
  const replace = checkbox((isChecked) => page.choose({ replace_region: isChecked }));
  const ofRegion = labelled("Replace the store's earlier region by that of step 3", replace);
  ofRegion.classList.add("warning");
  const forBatch = checkbox(page.refresh);
  const question = () => ({ settings: page.settings, for_batch: forBatch.checked });
  /** @type {Latest<{text: string, loses_region: boolean}>} */
  const config = new Latest(page.connection, "config", page.refresh);
  const text = element("pre", { ariaLabel: "Config" });
  const save = button("Save the config", () => page.attempt("save_config", question()));
  return {
    body: div(
      "",
      labelled("Class to measure", phase),
      ofGrains,
      labelled("Chords", direction),
      labelled("or at an angle", angle),
      labelled("Cut chords are", border),
      ofRegion,
      run,
      element("h3", {}, "The config that repeats this"),
      labelled("For other samples", forBatch),
      text,
      save,
    ),
    update(isOpen) {
      const { work, state, settings, drawings } = page;
      offerPhases(page, phase);
      ofGrains.hidden = settings.method !== "stored" || Boolean(work.mask);
      grains.checked = settings.grains ?? Boolean(work.measure.grains);
      ofRegion.hidden = !config.answer?.loses_region;
      replace.checked = settings.replace_region;
      const isListed = DIRECTIONS.some(([value]) => value === page.direction);
      setChoices(
        direction,
        isListed ? DIRECTIONS : [...DIRECTIONS, [page.direction, page.direction]],
        page.direction,
      );
      border.value = settings.border ?? work.measure.border ?? "drop";
      run.disabled = save.disabled = state.job.running || !work.shape;
      const drawn = drawings.names("stroke", "region", "exclude");
      if (isOpen) config.want(question(), [drawn, state.layers.image?.token, work.pixel]);
      text.textContent = config.answer?.text ?? config.error;
      return page.isOutdated ? "to repeat" : state.result ? "measured" : "to do";
    },
  };
}

/** @param {Page} page @returns {Step} */
export function resultsStep(page) {
  const writers = [
    ["figure", "Figure of this view"],
    ["numbers", "Its numbers"],
    ["report", "Report"],
    ["workbook", "Workbook"],
  ].map(([what, label]) =>
    button(label, async () => {
      await page.attempt("follow", { window: page.camera.positions, show: page.shown.has("mask") });
      page.attempt("write", { what });
    }),
  );
  const [about, zones, files] = [div(""), div(""), div("files")];
  return {
    body: div("", about, div("methods", ...writers), files, zones),
    update() {
      const { result, outputs, job } = page.state;
      for (const writer of writers) writer.disabled = job.running || !result;
      fill(about, result?.token, () =>
        result
          ? [
              note(
                `${result.position}, for ${result.chord}s through ${result.through}. Cut chords are ${result.cut}. The band covers sampling alone. ${result.remarks.join(" ")}`,
              ),
            ]
          : [note("Nothing is measured yet.")],
      );
      fill(zones, result?.token, () => (result ? [zoneTable(page, result)] : []));
      fill(files, outputs, () =>
        outputs.names.length
          ? [
              note(`In ${outputs.folder}:`),
              ...outputs.names.map((name) => button(name, () => openOutput(page, name))),
            ]
          : [],
      );
      return "";
    },
  };
}

/** @param {Page} page @param {Result} result */
function zoneTable(page, { zones, units }) {
  const heads = ["Zone", `From (${units})`, "to", "Mean chord"].map((text) =>
    element("th", {}, text),
  );
  const rows = zones.start.map((start, n) => {
    const cells = [
      `${n + 1}`,
      rounded(start, 5),
      rounded(zones.stop[n], 5),
      rounded(zones.mean_length[n], 4),
    ];
    const onclick = () => page.move(() => page.camera.showPositions(start, zones.stop[n]));
    return element("tr", { onclick }, ...cells.map((text) => element("td", {}, text)));
  });
  return element("table", {}, element("tr", {}, ...heads), ...rows);
}

/** Fetched as any request is, so that it works where the files are on another machine. @param {Page} page @param {string} name */
async function openOutput(page, name) {
  try {
    const { content } = await page.connection.ask("fetch", { name });
    const type = OPENED_IN_A_TAB[name.split(".").pop() ?? ""];
    const href = URL.createObjectURL(new Blob([content], { type }));
    element(
      "a",
      type ? { href, target: "_blank", rel: "noopener" } : { href, download: name },
    ).click();
  } catch (error) {
    page.complain(error);
  }
}
