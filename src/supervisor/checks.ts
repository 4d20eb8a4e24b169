import { connect } from "node:net";
import { describeError, errorCode } from "../base/errors";
import { formatDuration } from "../base/units";
import { requireDescriptors } from "../process/spawn";
import type { Check } from "../scripts/settings";

/** Resolves with why it failed, if it did. */
export type RunCommand = (command: string, timeout: number, signal: AbortSignal) => Promise<string | undefined>;

function connectOnce(host: string, port: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = connect({ host, port, signal });
    socket.on("error", reject).once("connect", () => {
      socket.destroy();
      resolve();
    });
  });
}

async function checkTcp(host: string | undefined, port: number, signal: AbortSignal): Promise<undefined> {
  try {
    await connectOnce(host ?? "127.0.0.1", port, signal);
  } catch (error) {
    // A server told to listen on localhost may have taken only the IPv6 address.
    if (host !== undefined || signal.aborted) throw error;
    await connectOnce("::1", port, signal).catch(() => Promise.reject(error));
  }
}

async function checkHttp(url: string, signal: AbortSignal): Promise<string | undefined> {
  // The question is whether this very server answers, so no proxy, redirect or certificate comes into it.
  const options = { proxy: false, redirect: "manual", keepalive: false, tls: { rejectUnauthorized: false } } as const;
  const response = await fetch(url, { ...options, signal });
  void response.body?.cancel().catch(() => {});
  return response.status < 400 ? undefined : `answered ${response.status}`;
}

function label(check: Check): string {
  if (check.kind === "tcp") return `tcp ${check.host === undefined ? "" : `${check.host}:`}${check.port}`;
  if (check.kind === "exec") return `exec ${check.command}`;
  return Object.assign(new URL(check.url), { password: "" }).href;
}

/** Resolves with why the check failed, if it did. Rejects if it could not be made, which says nothing of the service. */
export async function runCheck(
  check: Check,
  timeout: number,
  signal: AbortSignal,
  runCommand: RunCommand,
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
      check.kind === "tcp" ? checkTcp(check.host, check.port, limit.signal) : checkHttp(check.url, limit.signal);
    return described(await pending);
  } catch (error) {
    if (limit.signal.aborted) return described(`timed out after ${formatDuration(timeout)}`);
    return described(/refused/i.test(errorCode(error) ?? "") ? "connection refused" : describeError(error));
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  }
}
