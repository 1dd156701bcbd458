// Starts the page: alone in a tab, or as the widget that anywidget asks for.

import { overHttp, overKernel } from "./connection.js";
import { div } from "./dom.js";
import { Page } from "./page.js";

/** @param {HTMLElement} parent @param {import("./connection.js").Transport} transport @param {boolean} isAlone */
function show(parent, transport, isAlone) {
  const root = div("srcld");
  root.tabIndex = 0;
  // Or JupyterLab takes the keys for its own commands.
  root.dataset.lmSuppressShortcuts = "true";
  parent.append(root);
  const page = new Page(root, transport, isAlone);
  page.start().catch((error) => {
    root.textContent = `The viewer could not open. ${error.message}`;
  });
  return () => page.close();
}

if (document.body.id === "srcld-alone") {
  addEventListener("pagehide", show(document.body, overHttp(), true));
  addEventListener("pageshow", (event) => event.persisted && location.reload());
}

export default {
  render: (/** @type {{model: WidgetModel, el: HTMLElement}} */ { model, el }) =>
    show(el, overKernel(model), false),
};
