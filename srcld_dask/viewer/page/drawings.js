// The strokes, shapes, marks and settings on this image. Each change goes to the store at once.

import { Unreachable, uniqueName } from "./connection.js";

/** @import { Connection } from "./connection.js" */
/** A name, and its drawing; or null to remove it. @typedef {[string, Drawing | null]} Change */
/** The changes that take a step back. @typedef {{kind: string | undefined, changes: Change[]}} Reversal */

export class Drawings {
  #version = "";
  #sent = 0;
  /** @type {Map<string, Drawing>} */
  #stored = new Map();
  /** What the store has not confirmed. The browser keeps it too, for the next page. @type {Change[]} */
  #unsent = [];
  /** @type {Reversal[]} */
  #undone = [];
  /** @type {Reversal[]} */
  #done = [];
  #key = "";
  /** @type {Promise<void> | null} */
  #sending = null;

  /** @param {Connection} connection @param {(error?: unknown) => void} onChange */
  constructor(connection, onChange) {
    this.connection = connection;
    this.onChange = onChange;
  }

  get unsent() {
    return this.#unsent.length;
  }

  /** With their names, in the order of drawing. */
  get all() {
    const all = new Map(this.#stored);
    for (const change of this.#unsent) applyChange(all, change);
    return new Map([...all].sort(([one], [other]) => (one < other ? -1 : 1)));
  }

  /**
   * @template {Drawing["kind"]} Kind
   * @param {Kind[]} kinds
   */
  of(...kinds) {
    const found = [...this.all].filter(([, each]) => kinds.some((kind) => kind === each.kind));
    return /** @type {[string, Drawing & {kind: Kind}][]} */ (found);
  }

  /** Of those that the store has, on which Python's answers depend. @param {Drawing["kind"][]} kinds */
  names(...kinds) {
    const stored = [...this.#stored].filter(([, { kind }]) => kinds.includes(kind));
    return stored.map(([name]) => name).sort();
  }

  /** Catches up with the store, in which another tab may have drawn. @param {Work} work */
  async follow({ key, drawn, locked }) {
    if (key !== this.#key && !locked) {
      this.#key = key;
      this.#unsent = JSON.parse(browserStorage()?.getItem(`srcld-${key}`) ?? "[]");
    }
    await this.flush();
    if (drawn === null || drawn === this.#version) return;
    // A list that was made before a change of ours arrived would lack it.
    for (let sent = -1; sent !== this.#sent; ) {
      sent = this.#sent;
      const stored = await this.connection.call("drawings");
      if (sent === this.#sent) this.#stored = new Map(Object.entries(stored));
    }
    this.#version = drawn;
  }

  /** @param {Drawing} drawing */
  add(drawing) {
    this.change([[uniqueName(), drawing]]);
  }

  /** Removes these, in one step that can be undone. @param {[string, Drawing][]} drawings */
  remove(drawings) {
    if (drawings.length) this.change(drawings.map(([name]) => [name, null]));
  }

  /** @param {Change[]} changes */
  change(changes) {
    this.#done.push(this.#make(changes));
    this.#undone = [];
  }

  /** @param {Settings} settings */
  keepSettings(settings) {
    this.#make([["settings", settings]]);
  }

  /** @param {Drawing["kind"][]} kinds */
  undo(kinds) {
    // After a reload there is no history, so the last drawing goes.
    const latest = this.of(...kinds).slice(-1);
    const changes =
      takeLast(this.#done, kinds) ?? latest.map(([name]) => /** @type {Change} */ ([name, null]));
    if (changes.length) this.#undone.push(this.#make(changes));
  }

  /** @param {Drawing["kind"][]} kinds */
  redo(kinds) {
    const changes = takeLast(this.#undone, kinds);
    if (changes) this.#done.push(this.#make(changes));
  }

  /** Ends when all is stored, or the server is found to be gone. */
  flush() {
    this.#sending ??= this.#send().finally(() => {
      this.#sending = null;
    });
    return this.#sending;
  }

  /** @param {Change[]} changes @returns {Reversal} */
  #make(changes) {
    const before = this.all;
    this.#unsent.push(...changes);
    this.#remember();
    this.flush();
    this.onChange();
    const kind = (changes[0][1] ?? before.get(changes[0][0]))?.kind;
    return { kind, changes: changes.map(([name]) => [name, before.get(name) ?? null]) };
  }

  async #send() {
    while (this.#unsent.length) {
      const [name, drawing] = this.#unsent[0];
      try {
        const which = { key: this.#key, name };
        await this.connection.call(
          drawing ? "keep" : "forget",
          drawing ? { ...which, drawing } : which,
        );
        applyChange(this.#stored, [name, drawing]);
        this.#sent++;
      } catch (error) {
        this.onChange(error);
        if (error instanceof Unreachable) return;
      }
      this.#unsent.shift();
      this.#remember();
      this.onChange();
    }
  }

  #remember() {
    const [storage, name] = [browserStorage(), `srcld-${this.#key}`];
    if (this.#unsent.length) storage?.setItem(name, JSON.stringify(this.#unsent));
    else storage?.removeItem(name);
  }
}

/** Takes out the last step that touched one of these `kinds`. @param {Reversal[]} history @param {Drawing["kind"][]} kinds */
function takeLast(history, kinds) {
  const index = history.findLastIndex(({ kind }) => kinds.some((each) => each === kind));
  return index < 0 ? null : history.splice(index, 1)[0].changes;
}

/** @param {Map<string, Drawing>} drawings @param {Change} change */
function applyChange(drawings, [name, drawing]) {
  if (drawing) drawings.set(name, drawing);
  else drawings.delete(name);
}

/** None where a page is sandboxed, as in some notebooks. */
function browserStorage() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}
