/** Typing to a service, and attaching to its terminal. A viewer fetches the output, so a slow one holds nothing up. */
import { within } from "../base/clock";
import { describeError } from "../base/errors";
import { hasShape } from "../base/shape";
import type { WindowSize } from "../process/input";
import type { Console } from "../service/console";
import { describeService } from "../service/describe";
import type { Driver } from "../service/driver";
import { runOf } from "../service/queries";
import type { Screen } from "../service/screen";
import type { LiveSupervisor } from "../supervisor/live";
import { outcomeOf, serviceNamed } from "./actions";
import { type Outcome, RequestError, type TerminalOutput } from "./protocol";

type Body = Record<string, unknown>;

const LONGEST_WAIT = 10_000;
/** A terminal drops what goes beyond this in one line. */
const LONGEST_LINE = 4000;

function consoleOf({ core, system }: LiveSupervisor, name: unknown, kind: "open" | "terminal"): Console {
  if (typeof name !== "string") throw new RequestError(400, 'the body must have a "name"');
  const { record } = serviceNamed(core, name);
  const stdin = (runOf(record) ?? record.accepted)?.settings.stdin;
  const cure = `add "# cronmon: stdin = ${kind}" to its script`;
  if (stdin === undefined) throw new RequestError(409, `${name} takes no input; ${cure}`);
  if (kind === "terminal" && stdin !== kind)
    throw new RequestError(409, `${name} has no terminal; use "cronmon send", or ${cure}`);
  const found = system.runs.get(name)?.console;
  if (!found?.isOpen) throw new RequestError(409, `${name} is not running (${describeService(record, 0).state})`);
  return found;
}

function sizeIn({ rows, columns }: Body): WindowSize {
  const isSize = (value: unknown): value is number =>
    Number.isInteger(value) && Number(value) > 0 && Number(value) < 10_000;
  if (isSize(rows) && isSize(columns)) return { rows, columns };
  throw new RequestError(400, 'the body must have "rows" and "columns"');
}

const runIdOf = ({ core }: LiveSupervisor, name: unknown): number => core.recordOf(String(name))?.attempts ?? 0;

/** The screen that was last attached to, so that a viewer still gets the last words of a run that has ended. */
const viewed = new WeakMap<Driver, { run: number; screen: Screen }>();

function view(supervisor: LiveSupervisor, name: unknown, run: number): Screen | undefined {
  const { screen } = consoleOf(supervisor, name, "terminal");
  if (!screen || run !== runIdOf(supervisor, name)) return undefined;
  viewed.set(supervisor.core.driverOf(String(name)), { run, screen });
  return screen;
}

/** Among several, one that takes no input is a failed outcome and no refusal, since the others get the line. */
export async function send(supervisor: LiveSupervisor, { name, text }: Body, isOneOfMany: boolean): Promise<Outcome> {
  if (typeof text !== "string") throw new RequestError(400, 'the body must be like {"name": "NAME", "text": "TEXT"}');
  let input: Console;
  try {
    input = consoleOf(supervisor, name, "open");
  } catch (error) {
    if (!isOneOfMany) throw error;
    return outcomeOf(supervisor.core.driverOf(String(name)), { ok: false, message: describeError(error) });
  }
  if (input.screen && Buffer.byteLength(text) > LONGEST_LINE)
    throw new RequestError(400, `a terminal takes a line of ${LONGEST_LINE} bytes at most`);
  const ok = await input.send(text);
  const cure = input.screen
    ? 'see what it shows with "cronmon attach"'
    : 'if it needs a terminal, write "# cronmon: stdin = terminal"';
  const failure = input.hasLastLine
    ? "not sent, since it is stopping"
    : `it does not read its input, so the line was taken back; ${cure}`;
  const message = ok ? "sent" : failure;
  return outcomeOf(supervisor.core.driverOf(String(name)), { ok, message });
}

export function attach(supervisor: LiveSupervisor, body: Body): TerminalOutput {
  const terminal = consoleOf(supervisor, body.name, "terminal");
  void terminal.redraw(sizeIn(body));
  const run = runIdOf(supervisor, body.name);
  const screen = view(supervisor, body.name, run);
  return {
    run,
    position: screen?.end ?? 0,
    data: screen?.opening().toString("base64") ?? "",
  };
}

export function type(supervisor: LiveSupervisor, body: Body): object {
  const terminal = consoleOf(supervisor, body.name, "terminal");
  terminal.resize(sizeIn(body));
  return { taken: terminal.write(Buffer.from(String(body.data ?? ""), "base64")) };
}

/** Waits for more output, or until `interruption` resolves. */
export async function fetchOutput(
  supervisor: LiveSupervisor,
  body: Body,
  interruption: Promise<void>,
): Promise<TerminalOutput> {
  if (!hasShape(body, { run: "number", position: "number" }))
    throw new RequestError(400, 'the body must have the "run" and "position" of the last answer');
  const [run, position] = [Number(body.run), Number(body.position)];
  const kept = viewed.get(serviceNamed(supervisor.core, String(body.name)));
  const screen = kept?.run === run ? kept.screen : view(supervisor, body.name, run);
  if (!screen || (screen.isClosed && position === screen.end))
    throw new RequestError(409, `that run of ${body.name} has ended`);
  if (position === screen.end) await within(LONGEST_WAIT, Promise.race([screen.news(), interruption]));
  return { run, position: screen.end, data: screen.since(position)?.toString("base64") ?? null };
}
