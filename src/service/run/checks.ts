/** Makes one `tcp`, `http` or `exec` check. */

import { describeError, errorCode } from "../../base/errors";
import type { OpenConnection } from "../../base/exchange";
import { connect, type Exchange, hostOf, httpGet, httpStatus, isSecure, portOf } from "../../base/exchange";
import { requireDescriptors } from "../../base/files";
import { formatDuration } from "../../base/units";
import type { ProcessInfo } from "../../process/proc";
import type { Check } from "../../script/settings";
import { connectToRun, NotAccepted } from "./held-port-check";
import type { Endpoint } from "./ports";

const LONGEST_ANSWER = 64 * 1024;

/** Runs a shell command. Resolves with the reason if it fails, and with undefined if it succeeds. */
export type RunCommand = (command: string, timeout: number, signal: AbortSignal) => Promise<string | undefined>;

/** The ports that cronmon holds for a run, and that run's processes. */
export interface HeldPorts {
  readonly ports: readonly number[];
  /** Whether other replicas accept on them too. */
  readonly areShared: boolean;
  processes(): readonly ProcessInfo[];
}

async function reach(
  host: string,
  port: number,
  talk: Exchange,
  tls?: Bun.TLSOptions,
  held?: HeldPorts,
): Promise<Buffer> {
  const at = (hostname: string): Promise<OpenConnection> =>
    connect({ hostname, port, ...(tls && { tls }) }, talk.signal);
  // A server told to listen on localhost may have taken only one of the two addresses.
  const open = (): Promise<OpenConnection> =>
    host !== "localhost"
      ? at(host)
      : at("127.0.0.1").catch((error: unknown) => at("::1").catch(() => Promise.reject(error)));
  const needsProof = held?.ports.includes(port) && (held.areShared || !talk.send);
  const connection = held && needsProof && talk.signal ? connectToRun(port, open, held.processes, talk.signal) : open();
  return (await connection).ask(talk);
}

/** Whether any program accepts a connection at this endpoint. */
export function answers({ host, port }: Endpoint): Promise<boolean> {
  return checkTcp(host, port, AbortSignal.timeout(1000)).then(
    () => true,
    () => false,
  );
}

async function checkTcp(
  host: string | undefined,
  port: number,
  signal: AbortSignal,
  held?: HeldPorts,
): Promise<undefined> {
  await reach(host ?? "localhost", port, { isEnough: () => true, signal }, undefined, held);
}

/** Tests only that this server answers, so it uses no proxy, follows no redirect and verifies no certificate. */
async function checkHttp(address: string, signal: AbortSignal, held?: HeldPorts): Promise<string | undefined> {
  const url = new URL(address);
  const host = hostOf(url);
  const tls = isSecure(url) ? { rejectUnauthorized: false, serverName: host } : undefined;
  const talk = { send: httpGet(url, ["User-Agent: cronmon", "Accept: */*"]), isEnough: hasWholeAnswer, signal };
  const status = httpStatus(finalAnswer(await reach(host, portOf(url), talk, tls, held)));
  if (status === undefined) return "its answer is not HTTP";
  return status < 400 ? undefined : `answered ${status}`;
}

/** Skips interim (1xx) responses, such as 103 Early Hints, and returns the rest. */
function finalAnswer(received: Buffer): Buffer {
  for (let answer = received; ; ) {
    const status = httpStatus(answer) ?? 0;
    if (status < 100 || status > 199) return answer;
    const headEnd = answer.indexOf("\r\n\r\n");
    answer = answer.subarray(headEnd < 0 ? answer.length : headEnd + 4);
  }
}

/** A short body is read to its end, since a server that is cut off logs an error. */
function hasWholeAnswer(received: Buffer): boolean {
  if (received.length > LONGEST_ANSWER) return true;
  const answer = finalAnswer(received);
  const headEnd = answer.indexOf("\r\n\r\n");
  if (headEnd < 0) return false;
  const length = /^content-length:\s*(\d+)/im.exec(answer.toString("latin1", 0, headEnd))?.[1];
  return answer.length >= headEnd + 4 + Number(length ?? 0);
}

/** Names a check in the status, the journal and alerts. It omits paths, queries and arguments, which may be secret. */
function label(check: Check): string {
  if (check.kind === "tcp") return `tcp ${check.host === undefined ? "" : `${check.host}:`}${check.port}`;
  if (check.kind === "http") return new URL(check.url).origin;
  return `exec${/^[\w./~-]+(?=\s|$)/.exec(check.command)?.[0].replace(/^/, " ") ?? ""}`;
}

/**
 * Resolves with the reason if the check fails. Rejects if the check could not run, which is not the service's fault.
 */
export async function runCheck(
  check: Check,
  timeout: number,
  signal: AbortSignal,
  runCommand: RunCommand,
  held?: HeldPorts,
): Promise<string | undefined> {
  const described = (failure: string | undefined): string | undefined => failure && `${label(check)}: ${failure}`;
  if (check.kind === "exec") return described(await runCommand(check.command, timeout, signal));

  requireDescriptors();
  const limit = new AbortController();
  const abort = (): void => limit.abort();
  const timer = setTimeout(abort, timeout);
  signal.addEventListener("abort", abort);
  try {
    const pending =
      check.kind === "tcp"
        ? checkTcp(check.host, check.port, limit.signal, held)
        : checkHttp(check.url, limit.signal, held);
    return described(await pending);
  } catch (error) {
    if (error instanceof NotAccepted)
      return described("it accepts no connection on the socket that cronmon holds for it");
    if (limit.signal.aborted) return described(`timed out after ${formatDuration(timeout)}`);
    return described(/refused/i.test(errorCode(error) ?? "") ? "connection refused" : describeError(error));
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  }
}
