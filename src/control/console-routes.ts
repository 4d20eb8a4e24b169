/** Routes for typing to a service and attaching to its terminal. Viewers pull output, so a slow one blocks nothing. */

import { within } from "../base/clock";
import { describeError } from "../base/errors";
import { hasShape } from "../base/shape";
import type { WindowSize } from "../process/input";
import { runOf, stateOf } from "../service/queries";
import type { Console } from "../service/run/console";
import type { Driver } from "../service/run/driver";
import type { Screen } from "../service/run/screen";
import type { LinuxSupervisor } from "../supervisor/lifetime";
import { outcomeOf, serviceNamed } from "./actions";
import { type Outcome, RequestError, type TerminalOutput } from "./protocol";

type Body = Record<string, unknown>;

const LONGEST_WAIT = 10_000;
/** A terminal drops what goes beyond this in one line. */
const LONGEST_LINE = 4000;

function consoleOf(supervisor: LinuxSupervisor, name: unknown, kind: "open" | "terminal"): Console {
  if (typeof name !== "string") throw new RequestError(400, 'the body must have a "name"');
  const { record } = serviceNamed(supervisor, name);
  const stdin = (runOf(record) ?? record.accepted)?.settings.stdin;
  const cure = `add "# cronmon: stdin = ${kind}" to its script`;
  if (stdin === undefined && kind === "open")
    throw new RequestError(
      409,
      `${name} has no input that cronmon can write to; ${cure}, or "# cronmon: stdin = terminal" if the program needs a terminal`,
    );
  if (kind === "terminal" && stdin !== kind)
    throw new RequestError(
      409,
      `${name} has no terminal to attach to; ${stdin ? 'use "cronmon send", or ' : ""}${cure}`,
    );
  const found = supervisor.system.runs.get(name)?.console;
  if (!found?.isOpen) throw new RequestError(409, `${name} is not running (${stateOf(record)})`);
  return found;
}

function sizeIn({ rows, columns }: Body): WindowSize {
  const isSize = (value: unknown): value is number =>
    Number.isInteger(value) && Number(value) > 0 && Number(value) < 10_000;
  if (isSize(rows) && isSize(columns)) return { rows, columns };
  throw new RequestError(400, 'the body must have "rows" and "columns"');
}

const attemptOf = (supervisor: LinuxSupervisor, name: unknown): number =>
  supervisor.recordOf(String(name))?.attempts ?? 0;

/** The screen that was last attached to, kept so that a viewer still gets the last output of a run that has ended. */
const viewed = new WeakMap<Driver, { run: number; screen: Screen }>();

function view(supervisor: LinuxSupervisor, name: unknown, run: number): Screen | undefined {
  const { screen } = consoleOf(supervisor, name, "terminal");
  if (!screen || run !== attemptOf(supervisor, name)) return undefined;
  viewed.set(supervisor.driverOf(String(name)), { run, screen });
  return screen;
}

/** With several targets, a service that takes no input gives a failed outcome, so the others still get the line. */
export async function send(supervisor: LinuxSupervisor, { name, text }: Body, isOneOfMany: boolean): Promise<Outcome> {
  if (typeof text !== "string") throw new RequestError(400, 'the body must be like {"name": "NAME", "text": "TEXT"}');
  let input: Console;
  try {
    input = consoleOf(supervisor, name, "open");
  } catch (error) {
    if (!isOneOfMany) throw error;
    return outcomeOf(supervisor.driverOf(String(name)), { ok: false, message: describeError(error) });
  }
  if (input.screen && Buffer.byteLength(text) > LONGEST_LINE)
    throw new RequestError(400, `the line is too long; a terminal accepts ${LONGEST_LINE} bytes at most`);
  const ok = await input.send(text);
  const cure = input.screen
    ? 'see what it shows with "cronmon attach"'
    : 'if it needs a terminal, write "# cronmon: stdin = terminal"';
  const failure = input.hasLastLine
    ? "not sent, since it is stopping"
    : `it does not read its input, so the line was not delivered; ${cure}`;
  const message = ok ? "sent" : failure;
  return outcomeOf(supervisor.driverOf(String(name)), { ok, message });
}

export function attach(supervisor: LinuxSupervisor, body: Body): TerminalOutput {
  const terminal = consoleOf(supervisor, body.name, "terminal");
  void terminal.redraw(sizeIn(body));
  const run = attemptOf(supervisor, body.name);
  const screen = view(supervisor, body.name, run);
  return {
    run,
    position: screen?.end ?? 0,
    data: screen?.opening().toString("base64") ?? "",
  };
}

export function type(supervisor: LinuxSupervisor, body: Body): object {
  const terminal = consoleOf(supervisor, body.name, "terminal");
  terminal.resize(sizeIn(body));
  return { taken: terminal.write(Buffer.from(String(body.data ?? ""), "base64")) };
}

/** Waits for more output, or until `interruption` resolves. */
export async function fetchOutput(
  supervisor: LinuxSupervisor,
  body: Body,
  interruption: Promise<void>,
): Promise<TerminalOutput> {
  if (!hasShape(body, { run: "number", position: "number" }))
    throw new RequestError(400, 'the body must have the "run" and "position" of the last answer');
  const [run, position] = [Number(body.run), Number(body.position)];
  const kept = viewed.get(serviceNamed(supervisor, String(body.name)));
  const screen = kept?.run === run ? kept.screen : view(supervisor, body.name, run);
  if (!screen || (screen.isClosed && position === screen.end))
    throw new RequestError(409, `that run of ${body.name} has ended`);
  if (position === screen.end) await within(LONGEST_WAIT, Promise.race([screen.news(), interruption]));
  return { run, position: screen.end, data: screen.since(position)?.toString("base64") ?? null };
}
