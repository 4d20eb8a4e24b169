/**
 * Every process that cronmon starts carries a mark in its soft RLIMIT_LOCKS, which the kernel does not enforce and
 * which is inherited through fork, exec, setsid and `env -i`. From the top bit down:
 *
 *     0 1 | instance (26 bits) | generation (8) | service (18) | serial (10)
 *
 * Where the hard limit is too low for that, the same number goes into the environment instead, and the soft limit
 * holds a short mark: too few bits to search the machine by, but enough to tell one supervisor's runs apart.
 */
import { getLimit, type Limit, type Resource, setLimit } from "../../native";
import { attempt, errorCode } from "../base/errors";
import { readProcFile, sendSignal } from "./proc";

export interface Mark {
  readonly instance: number;
  /** Tells one run of the supervisor from the others that still have processes. */
  readonly generation: number;
  /** A service's key and a serial for one run of it; or SUPERVISOR. */
  readonly runId: number;
}

export const SUPERVISOR = 0;
export const GENERATIONS = 2 ** 8;
export const SERIALS = 2 ** 10;

/** Where a mark is kept. */
export interface Carrier {
  readonly resource: Resource;
  /** Its row in /proc/PID/limits. */
  readonly label: string;
  readonly variable: string;
}

export const OUTER: Carrier = { resource: "locks", label: "Max file locks", variable: "CRONMON_MARK" };
/** For the library inside a service, whose processes must keep that service's mark too. Linux ignores this limit also. */
export const INNER: Carrier = { resource: "rss", label: "Max resident set", variable: "CRONMON_INNER_MARK" };

const INSTANCES = 2 ** 26;
const SERVICE_KEYS = 2 ** 18;
const MARKED = 1n << 62n;
const HIGHEST_MARK = (1n << 63n) - 1n;
const UNLIMITED = (1n << 64n) - 1n;

export const instanceKey = (hash: Buffer): number => hash.readUInt32BE() % INSTANCES;

/** Two names may share a key. The only effect is that one service waits for the other's leftovers after a crash. */
export const serviceKey = (name: string): number => 1 + (Bun.hash.crc32(name) % (SERVICE_KEYS - 1));

export const serviceKeyOfRun = (runId: number): number => Math.floor(runId / SERIALS);

export function isSameSupervisor(a: Omit<Mark, "runId">, b: Omit<Mark, "runId">): boolean {
  return a.instance === b.instance && a.generation === b.generation;
}

function encode({ instance, generation, runId }: Mark): bigint {
  return MARKED | (BigInt(instance) << 36n) | (BigInt(generation) << 28n) | BigInt(runId);
}

function decode(value: bigint): Mark | undefined {
  if (value >> 62n !== 1n) return undefined;
  return {
    instance: Number((value >> 36n) % BigInt(INSTANCES)),
    generation: Number((value >> 28n) % BigInt(GENERATIONS)),
    runId: Number(value % BigInt(SERVICE_KEYS * SERIALS)),
  };
}

function readLimit(pid: number, { resource, label }: Carrier): Limit | undefined {
  try {
    return getLimit(pid, resource);
  } catch (error) {
    // prlimit refuses a set-group-ID program, such as screen or ssh-agent, that is still ours to signal.
    if (errorCode(error) === "ESRCH" || !sendSignal(pid, 0)) return undefined;
    const row = new RegExp(`^${label}\\s+(\\w+)\\s+(\\w+)`, "m");
    const [, soft, hard] = row.exec(readProcFile(pid, "limits") ?? "") ?? [];
    const value = (text: string): bigint => (text === "unlimited" ? UNLIMITED : BigInt(text));
    return soft && hard ? { soft: value(soft), hard: value(hard) } : undefined;
  }
}

export function readMark(pid: number, carrier = OUTER): Mark | undefined {
  const limit = readLimit(pid, carrier);
  if (!limit) return undefined;
  if (limit.hard >= HIGHEST_MARK) return decode(limit.soft);
  const digits = new RegExp(`(?:^|\\0)${carrier.variable}=(\\d+)\\0`).exec(readProcFile(pid, "environ") ?? "")?.[1];
  return digits === undefined ? undefined : decode(BigInt(digits));
}

/** A number in the upper half of what the hard limit allows. Runs that start one after another get different ones. */
function shortMark({ instance, runId }: Omit<Mark, "generation">, hard: bigint): bigint | undefined {
  return hard < 2n ? undefined : hard - 1n - (BigInt(instance + (runId % SERIALS)) % (hard / 2n));
}

/** Those of this instance's runs whose short mark the process carries. */
export function runsWithShortMark(pid: number, instance: number, runIds: Iterable<number>): number[] {
  const limit = readLimit(pid, OUTER);
  if (!limit || limit.hard >= HIGHEST_MARK || limit.soft === readLimit(process.pid, OUTER)?.soft) return [];
  return [...runIds].filter((runId) => shortMark({ instance, runId }, limit.hard) === limit.soft);
}

/** The current limit, if this process may set it. */
function settableLimit({ resource }: Carrier): Limit | undefined {
  return attempt(() => {
    const limit = getLimit(0, resource);
    setLimit(resource, limit);
    return limit;
  });
}

/** The current limit, if a mark fits under its hard limit and this process may set it. */
function markableLimit(carrier: Carrier): Limit | undefined {
  const limit = settableLimit(carrier);
  return limit && limit.hard >= HIGHEST_MARK ? limit : undefined;
}

export const marksFitLimit = (carrier: Carrier): boolean => markableLimit(carrier) !== undefined;

/** Replaces whatever marks this process inherited, so that it is not taken for part of the service that started it. */
export function markSelf(mark: Mark): void {
  const [outer, inner] = [markableLimit(OUTER), markableLimit(INNER)];
  if (outer) setLimit(OUTER.resource, { soft: encode(mark), hard: outer.hard });
  if (inner && decode(inner.soft)) setLimit(INNER.resource, { soft: inner.hard, hard: inner.hard });
}

/** What `spawn` starts carries the mark, provided that its environment includes `variables`. */
export function withMark<T>(mark: Mark, carrier: Carrier, spawn: (variables: Record<string, string>) => T): T {
  const outer = carrier === INNER ? process.env[OUTER.variable] : undefined;
  const variables: Record<string, string> = outer === undefined ? {} : { [OUTER.variable]: outer };
  const limit = settableLimit(carrier);
  const fits = limit !== undefined && limit.hard >= HIGHEST_MARK;
  if (!fits) variables[carrier.variable] = String(encode(mark));
  // Only a supervisor reads short marks, and it uses the outer carrier.
  const soft = fits ? encode(mark) : limit && carrier === OUTER ? shortMark(mark, limit.hard) : undefined;
  if (!limit || soft === undefined) return spawn(variables);
  setLimit(carrier.resource, { soft, hard: limit.hard });
  try {
    return spawn(variables);
  } finally {
    setLimit(carrier.resource, limit);
  }
}
