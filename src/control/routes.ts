/** The routes of the control socket, and the checks on their bodies. */

import { within } from "../base/clock";
import { attempt, describeError } from "../base/errors";
import { hasShape, isRecord } from "../base/shape";
import { parseSignal, type Signal } from "../base/signals";
import { isListed, scriptNameOf, stateOf } from "../service/queries";
import type { LinuxSupervisor } from "../supervisor/lifetime";
import { awaitOutcomes, giveCommand, outcomeOf, serviceNamed } from "./actions";
import * as consoles from "./console-routes";
import { clearLogs, listRuns, runOutput, testAlert } from "./history-routes";
import { PROMETHEUS_TYPE, prometheusText } from "./prometheus";
import {
  type Action,
  expandPatterns,
  type Outcome,
  type Outcomes,
  type Ping,
  RequestError,
  type Targets,
  type Ticket,
} from "./protocol";
import type { StatusSource } from "./report";
import { liveStatus } from "./report";

type Handler = (request: Request) => object | Promise<object>;

export type Route = (request: Request) => Promise<Response>;
export type Routes = Record<string, { GET?: Route; POST?: Route }>;

/** What the routes ask of the supervisor's process. */
export interface Daemon extends StatusSource {
  ping(): Ping;
  shutDown(): void;
  followZone(): void;
  noteCron(what: "tick" | "install"): void;
  /** Resolves once the new program has passed its check; it takes over after the answer. */
  upgrade(command: readonly string[] | undefined): Promise<object>;
}

async function bodyOf(request: Request): Promise<Record<string, unknown>> {
  const text = await request.text();
  const body: unknown = attempt(() => JSON.parse(text));
  if (!isRecord(body)) throw new RequestError(400, "the body must be a JSON object");
  return body;
}

const queryOf = ({ url }: Request): URLSearchParams => new URL(url, "http://cronmon").searchParams;

function targetsOf({ names, all, except, on_schedule, imported }: Record<string, unknown>): Targets {
  if (all === true && names === undefined) return { all, except: Array.isArray(except) ? except : [] };
  const isList = Array.isArray(names) && names.length > 0 && names.every((name) => typeof name === "string");
  if (isList && !all) return { names, on_schedule: on_schedule === true, imported: imported === true };
  throw new RequestError(400, 'the body must be {"names": ["NAME", ...]} or {"all": true}');
}

function ticketsOf({ resume }: Record<string, unknown>): (Outcome | Ticket)[] {
  const isKnown = (one: unknown): boolean =>
    hasShape(one, { ok: "boolean" }) ||
    hasShape(one, { name: "string", action: "string", since: "number", attempts: "number" });
  if (Array.isArray(resume) && resume.every(isKnown)) return resume;
  throw new RequestError(400, 'the body must be {"resume": [...]}, as an answer gave it');
}

function commandOf({ command }: Record<string, unknown>): string[] | undefined {
  if (command === undefined) return undefined;
  if (hasShape({ command }, { command: "string[]" }) && (command as string[])[0]?.startsWith("/"))
    return command as string[];
  throw new RequestError(400, 'the body must be {} or {"command": ["/PATH/cronmon"]}');
}

function signal(supervisor: LinuxSupervisor, name: string, which: Signal): Outcome {
  const { system } = supervisor;
  const driver = serviceNamed(supervisor, name);
  const run = system.runs.get(name);
  const message = run ? run.signalMain(which) : `not running (${stateOf(driver.record)})`;
  if (message !== undefined) return outcomeOf(driver, { ok: false, message });
  const reason = `${which} was sent to pid ${driver.pid} by the user`;
  system.journal.write({ type: "service state", data: { file: name, state: "signalled", reason } });
  return outcomeOf(driver, { ok: true, message: `sent ${which}` });
}

function namesFor(supervisor: LinuxSupervisor, word: string): string[] {
  const known = supervisor
    .records()
    .filter(isListed)
    .flatMap((record) => [record.name, scriptNameOf(record)]);
  return [...new Set(expandPatterns([word], known).flatMap((name) => supervisor.replicas.standingFor(name)))];
}

export function errorResponse(error: unknown): Response {
  const { status = 500, resume } = error instanceof RequestError ? error : {};
  return Response.json({ error: describeError(error), resume }, { status });
}

const answering =
  (handler: Handler): Route =>
  async (request) => {
    try {
      const answer = await handler(request);
      return answer instanceof Response ? answer : Response.json(answer);
    } catch (error) {
      return errorResponse(error);
    }
  };

/** What the control socket answers. */
export class Api {
  readonly routes: Routes;
  readonly #supervisor: LinuxSupervisor;
  readonly #commands = new Set<Promise<unknown>>();
  readonly #viewers = new Set<() => void>();
  #interruption = new AbortController();

  constructor(daemon: Daemon) {
    const { supervisor } = daemon;
    this.#supervisor = supervisor;
    const get = (handler: Handler) => ({ GET: answering(handler) });
    const post = (handler: Handler) => ({ POST: answering(handler) });
    const acting = (action: Action) =>
      post(async (request) => {
        const targets = targetsOf(await bodyOf(request));
        return this.#await((signal) => giveCommand(supervisor, action, targets, signal));
      });
    this.routes = {
      "/ping": get(({ url }) => {
        const from = /[?&]from=(tick|install)\b/.exec(url)?.[1];
        if (from) daemon.noteCron(from as "tick" | "install");
        return daemon.ping();
      }),
      "/status": get(async (request) => {
        const query = queryOf(request);
        const name = query.get("name");
        if (query.has("fresh")) await supervisor.takeInEdits(name ?? undefined);
        return liveStatus(daemon, name);
      }),
      "/metrics": get(async () => {
        const text = prometheusText(await liveStatus(daemon, null));
        return new Response(text, { headers: { "Content-Type": PROMETHEUS_TYPE } });
      }),
      "/runs": get((request) => listRuns(daemon, queryOf(request))),
      "/run-output": get((request) => runOutput(daemon, queryOf(request))),
      "/clear-logs": post(async (request) => clearLogs(daemon, (await bodyOf(request)).name)),
      "/test-alert": post(() => this.#track(testAlert(daemon))),
      "/start": acting("start"),
      "/stop": acting("stop"),
      "/restart": acting("restart"),
      "/reload": acting("reload"),
      "/forget": post(async (request): Promise<Outcomes> => {
        const targets = targetsOf(await bodyOf(request));
        await supervisor.forgetStops("names" in targets ? targets.names : [...supervisor.services.keys()]);
        return { results: [] };
      }),
      "/send": post(async (request): Promise<Outcomes> => {
        const body = await bodyOf(request);
        await supervisor.takeInEdits();
        const names = typeof body.name === "string" ? namesFor(supervisor, body.name) : [body.name];
        const pending = Promise.all(
          names.map((name) => consoles.send(supervisor, { ...body, name }, names.length > 1)),
        );
        return { results: await this.#track(pending) };
      }),
      "/attach": post(async (request) => consoles.attach(supervisor, await bodyOf(request))),
      "/input": post(async (request) => consoles.type(supervisor, await bodyOf(request))),
      "/output": post(async (request) => {
        const body = await bodyOf(request);
        const { promise, resolve } = Promise.withResolvers<void>();
        this.#viewers.add(resolve);
        return consoles.fetchOutput(supervisor, body, promise).finally(() => this.#viewers.delete(resolve));
      }),
      "/wait": post(async (request) => {
        const tickets = ticketsOf(await bodyOf(request));
        return this.#await(async () => tickets);
      }),
      "/signal": post(async (request): Promise<Outcomes> => {
        const { name, signal: text } = await bodyOf(request);
        await supervisor.takeInEdits();
        const which = attempt(() => parseSignal(String(text)));
        if (typeof name === "string" && which)
          return { results: namesFor(supervisor, name).map((one) => signal(supervisor, one, which)) };
        throw new RequestError(400, 'the body must be like {"name": "NAME", "signal": "HUP"}');
      }),
      "/rescan": post(async () => {
        await supervisor.rescan();
        daemon.followZone();
        return daemon.ping();
      }),
      "/upgrade": post(async (request) => daemon.upgrade(commandOf(await bodyOf(request)))),
      "/shutdown": post(() => {
        daemon.shutDown();
        return { ...daemon.ping(), stopping: true };
      }),
    };
  }

  /** Waits this long for running commands to finish, and then tells their clients to ask again for the outcomes. */
  async interrupt(patience: number): Promise<void> {
    await within(patience, Promise.allSettled(this.#commands));
    this.#interruption.abort();
    for (const wake of this.#viewers) wake();
  }

  resume(): void {
    this.#interruption = new AbortController();
  }

  #track<T>(pending: Promise<T>): Promise<T> {
    this.#commands.add(pending);
    return pending.finally(() => this.#commands.delete(pending));
  }

  async #await(begin: (signal: AbortSignal) => Promise<(Outcome | Ticket)[]>): Promise<Outcomes> {
    const { signal } = this.#interruption;
    const pending = begin(signal).then((answers) => awaitOutcomes(this.#supervisor, answers, signal));
    const results = await this.#track(pending);
    this.#supervisor.system.history.flush();
    if (results.every((result) => "ok" in result)) return { results };
    throw new RequestError(503, "the command is under way, and cronmon is being upgraded", results);
  }
}
