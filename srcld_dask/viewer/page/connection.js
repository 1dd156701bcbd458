// Requests to Python, over HTTP or over a notebook's kernel. See exchange.py.

/** The server could not be reached: unlike a refusal, this is worth trying again. */
export class Unreachable extends Error {}

/** @typedef {(request: object, isParting: boolean) => Promise<Uint8Array>} Transport */

/** @returns {Transport} */
export function overHttp() {
  const token = new URLSearchParams(location.search).get("token") ?? "";
  return async (request, isParting) => {
    try {
      const body = JSON.stringify(request);
      const address = `request?token=${encodeURIComponent(token)}`;
      const response = await fetch(address, { method: "POST", body, keepalive: isParting });
      if (response.ok) return new Uint8Array(await response.arrayBuffer());
    } catch {
      // The same as an answer from another server on this port.
    }
    throw new Unreachable();
  };
}

/** @param {WidgetModel} model @returns {Transport} */
export function overKernel(model) {
  /** @type {Map<string, (answer: Uint8Array) => void>} */
  const waiting = new Map();
  model.on("msg:custom", ({ id }, [bytes]) => {
    waiting.get(id)?.(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength));
    waiting.delete(id);
  });
  return (request) =>
    new Promise((resolve, reject) => {
      const id = uniqueName();
      waiting.set(id, resolve);
      try {
        model.send({ ...request, id });
      } catch {
        reject(new Unreachable());
      }
    });
}

let lastNamed = 0;

/** Such names sort in the order in which they were made. */
export function uniqueName() {
  lastNamed = Math.max(Date.now(), lastNamed + 1);
  return lastNamed.toString(36).padStart(9, "0") + Math.random().toString(36).slice(2, 8);
}

export class Connection {
  /** Answers that the page waits for before it shows all that it should. */
  pending = 0;

  /** @param {Transport} transport @param {(warnings: string[]) => void} onAnswer */
  constructor(transport, onAnswer) {
    this.transport = transport;
    this.onAnswer = onAnswer;
  }

  /** @param {string} name @param {object} given */
  async ask(name, given = {}) {
    const bytes = await this.transport({ name, arguments: given }, name === "leave");
    const end = 4 + new DataView(bytes.buffer, bytes.byteOffset).getUint32(0, true);
    const header = JSON.parse(new TextDecoder().decode(bytes.subarray(4, end)));
    if (header.error) throw new Error(header.error);
    return { value: header.value, warnings: header.warnings, content: bytes.slice(end) };
  }

  /** The answer's values, with its `picture` if it has one. @param {string} name @param {object} given */
  async call(name, given = {}) {
    /** @type {string[]} */
    let warnings = [];
    this.pending++;
    try {
      const answer = await this.ask(name, given);
      warnings = answer.warnings;
      if (!answer.content.length) return answer.value;
      const picture = await createImageBitmap(new Blob([answer.content], { type: "image/png" }));
      return { ...answer.value, picture };
    } finally {
      this.pending--;
      this.onAnswer(warnings);
    }
  }
}

/**
 * Keeps the answer to a question that changes faster than it is answered. One request is out at a
 * time, and the next asks whatever is wanted by then.
 * @template Answer
 */
export class Latest {
  /** @type {Answer | null} */
  answer = null;
  error = "";
  isBusy = false;
  #asked = "null";
  #answeredAt = 0;

  /** @param {Connection} connection @param {string} name @param {() => void} onAnswer which must `want` again */
  constructor(connection, name, onAnswer, pause = 0) {
    this.pause = pause;
    this.connection = connection;
    this.name = name;
    this.onAnswer = onAnswer;
  }

  /** @param {object | null} given null for nothing @param {unknown} state all else that the answer depends on */
  async want(given, state = null) {
    const question = JSON.stringify(given && [given, state]);
    if (this.isBusy || question === this.#asked) return;
    const wait = this.#answeredAt + this.pause - performance.now();
    if (wait > 0) {
      this.isBusy = true;
      this.connection.pending++;
      await new Promise((resolve) => setTimeout(resolve, wait));
      this.connection.pending--;
      this.isBusy = false;
      return this.onAnswer();
    }
    this.#asked = question;
    this.isBusy = true;
    try {
      this.answer = given && (await this.connection.call(this.name, given));
      this.error = "";
    } catch (error) {
      this.answer = null;
      this.error = error instanceof Error ? error.message : "";
    }
    this.isBusy = false;
    this.#answeredAt = performance.now();
    this.onAnswer();
  }
}
