/** The routes for the history of runs, for logs and for a test of the alerts. */

import { existsSync } from "node:fs";
import { join } from "node:path";
import { describeError, errorCode } from "../base/errors";
import { shellQuote } from "../base/shell";
import { lastRows, namesWithHistory } from "../history/reader";
import { findRun, lastOutputOf } from "../history/run-output";
import { logPath } from "../logs/paths";
import { clearLog } from "../logs/room";
import { HOOK_NAME } from "../script/names";
import { isListed } from "../service/queries";
import { hasHook } from "../supervisor/alert-state";
import { type AlertTest, RequestError, type Runs, unknownService } from "./protocol";
import type { StatusSource } from "./report";

function countIn(query: URLSearchParams, usual: number): number {
  const text = query.get("n") ?? String(usual);
  if (!/^\d{1,6}$/.test(text)) throw new RequestError(400, "n must be a whole number");
  return Number(text);
}

function knownNames({ instance, supervisor }: StatusSource): string[] {
  const listed = supervisor.records().flatMap((record) => (isListed(record) ? record.name : []));
  return [...new Set([...listed, ...namesWithHistory(instance.state)])].sort();
}

/** A script's name stands for its replicas too. */
function namesFor(source: StatusSource, name: unknown): string[] {
  if (typeof name !== "string") throw new RequestError(400, 'a "name" is needed');
  const { recordOf, replicas } = source.supervisor;
  if (!recordOf(name)?.file && !knownNames(source).includes(name)) throw unknownService(name, knownNames(source));
  return [...new Set([name, ...replicas.listedUnder(name)])];
}

export function listRuns(source: StatusSource, query: URLSearchParams): Runs {
  const { history } = source.supervisor.system;
  const count = countIn(query, 20);
  const names = query.has("name") ? namesFor(source, query.get("name")) : knownNames(source);
  const runs = names.flatMap((name) => lastRows(name, history.runsBackward(name), count));
  if (names.length > 1) runs.sort((a, b) => Date.parse(a.started_at) - Date.parse(b.started_at));
  return { runs: runs.slice(Math.max(0, runs.length - count)) };
}

export function runOutput(source: StatusSource, query: URLSearchParams): object {
  const [name = ""] = namesFor(source, query.get("name"));
  const [which, count] = [query.get("run") ?? "last", countIn(query, 1000)];
  if (!/^(\d+|last)$/.test(which)) throw new RequestError(400, 'run must be a number or "last"');
  try {
    const runs = source.supervisor.system.history.runsBackward(name);
    const found = findRun(source.instance.logs, name, runs, which === "last" ? which : Number(which));
    const { lines, lost } = lastOutputOf(found, count);
    return {
      run: found.run.run,
      lost,
      lines: lines.map(({ stamp, text }) => ({ time: stamp, text: text.toString() })),
    };
  } catch (error) {
    throw errorCode(error) ? error : new RequestError(404, describeError(error));
  }
}

export function clearLogs(source: StatusSource, name: unknown): object {
  const freed = namesFor(source, name).map((one) => clearLog(logPath(source.instance.logs, one)));
  return { freed_bytes: freed.reduce((sum, bytes) => sum + bytes) };
}

export async function testAlert({ instance: { scripts }, supervisor }: StatusSource): Promise<AlertTest> {
  if (supervisor.isStopping) throw new RequestError(503, "cronmon is shutting down");
  if (!hasHook(scripts)) throw new RequestError(409, describeMissingHook(scripts));
  const { failure, output } = await supervisor.system.notifier.test();
  return { ok: failure === undefined, reason: failure ?? null, output };
}

export function describeMissingHook(scripts: string): string {
  const path = join(scripts, HOOK_NAME);
  return existsSync(path)
    ? `no alert is sent, since the hook is not executable; run: chmod +x ${shellQuote(path)}`
    : `no alert is sent, since there is no hook. Make ${path} an executable script that sends you what it reads; "cronmon edit ${HOOK_NAME}" makes one`;
}
