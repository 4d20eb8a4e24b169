/** Joins the user's terminal to a service's. */
import { sleep } from "../../base/clock";
import { attempt, describeError } from "../../base/errors";
import { ask } from "../../control/presence";
import { RequestError, type TerminalOutput } from "../../control/protocol";
import type { Instance } from "../../instance/instance";
import { Screen } from "../../service/run/screen";
import { write } from "../view/output";
import type { RawTerminal } from "../view/raw-terminal";

/** Ctrl-], also as a terminal sends it once a program has asked for extended keys. */
const DETACH = ["\x1d", "\x1b[93;5u", "\x1b[27;5;93~"];

/** Resolves with a message when the session ends. Rejects if attaching fails, or if the supervisor goes away. */
export async function attachTo(instance: Instance, name: string, terminal: RawTerminal): Promise<string> {
  const open = (): Promise<TerminalOutput> => ask(instance, "/attach", { name, ...terminal.size });
  const { promise: ending, resolve } = Promise.withResolvers<string | Error>();
  const shown = new Screen();
  let isOver = false;
  let typing: Promise<unknown> = Promise.resolve();
  const deliver = async (keys: Buffer): Promise<void> => {
    for (let rest = keys; !isOver; await sleep(20)) {
      const { taken } = await ask<{ taken: number }>(instance, "/input", {
        name,
        ...terminal.size,
        data: rest.toString("base64"),
      });
      rest = rest.subarray(taken);
      if (rest.length === 0) return;
    }
  };
  const type = (keys: Buffer): void => {
    // Ignore errors here: the output loop reports that the run has ended, after showing its last output.
    typing = typing.then(() => deliver(keys)).catch(() => {});
  };
  const show = async (first: TerminalOutput): Promise<void> => {
    for (let output = first; !isOver; ) {
      const { run, position, data } = output;
      const bytes = Buffer.from(data ?? "", "base64");
      shown.add(bytes);
      write(bytes);
      output = await (data === null ? open() : ask<TerminalOutput>(instance, "/output", { name, run, position }));
    }
  };

  const { onKeys, onResize } = terminal;
  const detach = (): void => resolve(`Detached from ${name}, which keeps running`);
  try {
    terminal.ended.addEventListener("abort", detach);
    terminal.onResize = () => type(Buffer.alloc(0));
    terminal.onKeys = (keys) => {
      const end = Math.min(...DETACH.map((key) => keys.indexOf(key)).filter((index) => index >= 0));
      if (end > 0) type(keys.subarray(0, end));
      if (end === Infinity) return;
      terminal.onKeys = () => {};
      void typing.then(detach);
      setTimeout(detach, 1000).unref();
    };
    const first = await open();
    write(`[Attached to ${JSON.stringify(name)}; Ctrl-] detaches]\r\n`);
    show(first).catch((error: unknown) => {
      const hasEnded = error instanceof RequestError && [404, 409].includes(error.status);
      resolve(hasEnded ? `${name}: its run has ended` : new Error(describeError(error)));
    });
    const result = await ending;
    attempt(() => write(`${shown.closing()}\r\n`));
    if (result instanceof Error) throw result;
    return result;
  } finally {
    isOver = true;
    terminal.ended.removeEventListener("abort", detach);
    Object.assign(terminal, { onKeys, onResize });
  }
}
