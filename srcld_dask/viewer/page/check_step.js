// Checking the mask: the user marks the boundaries on test lines, without seeing the mask.

import { Latest } from "./connection.js";
import {
  button,
  clamp,
  cleared,
  counted,
  div,
  element,
  labelled,
  last,
  note,
  polyline,
  write,
} from "./dom.js";
import { offerPhases, phaseMenu } from "./mask_step.js";

/** @import { Page } from "./page.js" */

// In pixels of the screen: how near a click must be to the line, and to a mark to remove it.
const NEAR_LINE = 30;
const NEAR_MARK = 4;

/** @param {Page} page @returns {Step} */
export function checkStep(page) {
  const { drawings, camera } = page;
  /** @type {Latest<Checked>} */
  const check = new Latest(page.connection, "check", page.refresh);
  /** The line that the map was last moved to. */
  let visited = "";
  /** How many finished lines back the user has gone, to mend one. */
  let back = 0;

  /** @param {Box | undefined} line */
  const marksOn = (line) =>
    drawings
      .of("mark")
      .filter(
        ([, mark]) =>
          mark.thin === check.answer?.kind.thin &&
          mark.phase === check.answer.kind.phase &&
          String(mark.line) === String(line),
      );
  /** @param {Box} line */
  const isDone = (line) => marksOn(line).some(([, mark]) => mark.at === null);
  const finished = () => check.answer?.lines.filter(isDone) ?? [];
  const current = () =>
    back ? finished().at(-back) : check.answer?.lines.find((line) => !isDone(line));
  /** The middle of a pixel of a line, or where it begins if the phase changes there. @param {Box} line @param {number} at @returns {Point} */
  const pointOn = ([top, left, bottom], at) =>
    bottom - top > 1 ? [left + 0.5, top + at] : [left + at, top + 0.5];
  const offset = () => (check.answer?.kind.thin ? 0.5 : 0);
  /** @param {Box} line */
  const lengthOf = ([top, left, bottom, right]) => Math.max(bottom - top, right - left);

  const next = button("Line done", () => {
    const line = current();
    if (back) back--;
    else if (line && check.answer)
      drawings.add({ kind: "mark", line, ...check.answer.kind, at: null });
    page.refresh();
  });
  next.className = "main";
  const earlier = button("Earlier line", () => {
    back++;
    page.refresh();
  });
  const phase = phaseMenu(page);
  const [hint, progress, statement] = [note(), element("p"), element("p")];
  const limits = element("canvas", { className: "limits", ariaLabel: "The error, line by line" });

  return {
    body: div(
      "",
      hint,
      labelled("Class to check", phase),
      progress,
      div("row", next, earlier),
      limits,
      statement,
    ),
    enter() {
      [visited, back] = ["", 0];
    },
    update(isOpen) {
      offerPhases(page, phase);
      const done = drawings
        .of("mark")
        .filter(([, mark]) => mark.at === null)
        .map(([, mark]) => String(mark.line));
      // Marks on the line in hand do not count yet.
      const counting = drawings
        .of("mark")
        .filter(([, mark]) => done.includes(String(mark.line)))
        .map(([name]) => name);
      const settings = {
        ...page.maskSettings,
        phase: page.settings.phase,
        direction: page.direction,
      };
      if (isOpen && !drawings.unsent)
        check.want({ settings }, [counting, drawings.names("stroke", "region", "exclude")]);
      const [line, found] = [current(), check.answer];
      if (isOpen && line && String(line) !== visited) {
        visited = String(line);
        page.move(() => camera.fit([line[0] - 20, line[1] - 20, line[2] + 20, line[3] + 20]));
      }
      hint.textContent = `Click on the line ${found?.kind.thin ? "at the middle of each boundary" : `wherever ${found?.kind.phase ?? "the phase"} begins or ends`}. Click a mark again to remove it. The mask is hidden, so that it cannot sway you.`;
      const marks = marksOn(line).filter(([, mark]) => mark.at !== null);
      progress.textContent = line
        ? `Line ${finished().length + 1 - back}, from row ${line[0]}, column ${line[1]}: ${counted(marks.length, "mark")}.`
        : "";
      next.disabled = !line || Boolean(page.work.locked);
      earlier.disabled = back >= finished().length;
      statement.className = check.error ? "warning" : "";
      statement.textContent =
        check.error || (found?.statement ?? "The error shows from the third line on.");
      limits.hidden = !found?.errors.length;
      if (isOpen && found?.errors.length) drawLimits(limits, found.errors);
      return done.length ? counted(new Set(done).size, "line") : "optional";
    },
    tool: () =>
      page.whileDrawable({
        cursor: "crosshair",
        click([x, y]) {
          const line = current();
          if (!line || !check.answer) return;
          const [along, across] =
            line[2] - line[0] > 1 ? [y - line[0], x - line[1]] : [x - line[1], y - line[0]];
          const at = Math.round(along - offset());
          if (Math.abs(across - 0.5) * camera.zoom > NEAR_LINE || at < 0 || at >= lengthOf(line))
            return;
          const near = marksOn(line).find(
            ([, mark]) =>
              mark.at === at ||
              (mark.at !== null && Math.abs(mark.at + offset() - along) * camera.zoom < NEAR_MARK),
          );
          if (near) drawings.remove([near]);
          else drawings.add({ kind: "mark", line, ...check.answer.kind, at });
        },
      }),
    draw(context) {
      const line = current();
      if (!line) return;
      polyline(
        context,
        camera.toScreen([pointOn(line, 0), pointOn(line, lengthOf(line))]),
        "#00b4ff",
        1.5,
        [4, 3],
      );
      const places = marksOn(line).flatMap(([, { at }]) =>
        at === null ? [] : [pointOn(line, at + offset())],
      );
      context.fillStyle = "#ff2d1a";
      for (const place of camera.toScreen(places)) {
        context.beginPath();
        context.arc(...place, 3.5, 0, 2 * Math.PI);
        context.fill();
      }
    },
  };
}

/** The error of the mean chord with its limits, after each line. @param {HTMLCanvasElement} canvas @param {Checked["errors"]} errors */
function drawLimits(canvas, errors) {
  const { context, width, height } = cleared(canvas);
  const reach = clamp(
    1.1 * Math.max(...errors.flatMap((each) => each.mean_error_limits.map(Math.abs))),
    0.05,
    1,
  );
  /** @param {number} count @param {number} error @returns {Point} */
  const at = (count, error) => [
    44 + ((width - 52) * count) / Math.max(last(errors).count, 10),
    height / 2 - ((height / 2 - 7) * error) / reach,
  ];
  for (const level of [-reach, 0, reach]) {
    const [, y] = at(0, level);
    polyline(
      context,
      [
        [40, y],
        [width, y],
      ],
      level ? "#ddd" : "#888",
    );
    write(context, `${level > 0 ? "+" : ""}${Math.round(100 * level)}%`, [36, y], "right");
  }
  for (const { count, mean_error: error, mean_error_limits: limits } of errors) {
    polyline(
      context,
      limits.map((limit) => at(count, limit)),
      "#0072b2",
      2,
    );
    const [x, y] = at(count, error);
    context.fillStyle = "#0072b2";
    context.fillRect(x - 3, y - 3, 6, 6);
  }
}
