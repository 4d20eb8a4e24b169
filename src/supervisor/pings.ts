/** Pings outside monitors about each run of a job, and regularly for each healthy service. */

import { Alarm, type Clock, within } from "../base/clock";
import { isSignal, signalNumber } from "../base/signals";
import type { Settings } from "../script/settings";
import { hasProvedReady, isJob, runOf, scriptNameOf } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { RunNote } from "../service/run-notes";
import { describePingFailure } from "../service/sentences";
import { troubleOf } from "../service/trouble";
import type { SendFailure } from "./alert-state";
import type { Refusal } from "./ping-request";

const BEAT_INTERVAL = 60_000;
/** How soon to check again on a service whose ping is due but which is not healthy. */
const LOOK_AGAIN = 1000;
const RETRY_DELAYS = [1000, 5000, 30_000];
const MOST_QUEUED = 20;
const CLOSING_GRACE = 2000;
const USED_VARIABLES = /^((https?|all|no)_proxy|SSL_CERT_FILE)$/i;

type Variables = Record<string, string | undefined>;

export interface QueuedPing {
  readonly url: string;
  readonly variables: Variables;
  readonly tries: number;
}

/** One script's pings. Its replicas share them. */
export interface SavedPings {
  queue: readonly QueuedPing[];
  /** Set when a ping fails twice or is refused for good, and cleared when a ping arrives. */
  failure?: SendFailure | undefined;
  lastBeat?: number | undefined;
}

interface PingOptions {
  readonly clock: Clock;
  variablesFor(settings: Settings): Variables;
  request(ping: QueuedPing): Promise<Refusal | undefined>;
  warn(script: string, message: string): void;
}

/** Jobs and one-off steps report each run. Any other service reports that it is well. */
const reportsRuns = (settings: Settings): boolean => isJob(settings) || settings.ready?.kind === "exit";

/** The suffix to add to the URL. The outside monitor treats any exit code but 0 as a failure. */
function suffixOf(note: Exclude<RunNote, { type: "skipped" }>): string {
  if (note.type === "began") return "start";
  const { code, signal } = note.exit ?? {};
  if (note.result === "success") return "0";
  return String(code || (isSignal(signal) ? 128 + signalNumber(signal) : "fail"));
}

function withSuffix(address: string, suffix: string): string {
  const url = new URL(address);
  url.pathname = `${url.pathname.replace(/\/+$/, "")}/${suffix}`;
  return url.href;
}

export class Pings {
  readonly #options: PingOptions;
  readonly #scripts: Map<string, SavedPings>;
  /** By script, the request that is under way or the wait for its retry. */
  readonly #sending = new Map<string, { done?: Promise<void>; cancel?(): void }>();
  /** The running services that have a `ping`. */
  readonly #running = new Map<string, ServiceRecord>();
  readonly #alarm: Alarm;
  #isClosed = false;

  constructor(options: PingOptions, saved: readonly [string, SavedPings][] = []) {
    this.#options = options;
    this.#scripts = new Map(saved);
    this.#alarm = new Alarm(options.clock, () => this.#beat());
    for (const script of this.#scripts.keys()) this.#sendAfter(script, 0);
  }

  save(): [string, SavedPings][] {
    return [...this.#scripts];
  }

  failureOf(record: ServiceRecord): SendFailure | undefined {
    return record.accepted?.settings.ping ? this.#scripts.get(scriptNameOf(record))?.failure : undefined;
  }

  noteRun(record: ServiceRecord, note: RunNote): void {
    const settings = record.accepted?.settings;
    if (!settings?.ping || !reportsRuns(settings) || note.type === "skipped") return;
    this.#enqueue(scriptNameOf(record), withSuffix(settings.ping, suffixOf(note)), settings);
  }

  noteRecord(record: ServiceRecord, before: ServiceRecord | undefined): void {
    const { name, accepted } = record;
    // The URL has changed, so forget the failure and the last ping of the old one.
    if (before?.accepted && accepted?.settings.ping !== before.accepted.settings.ping) {
      const pings = this.#scripts.get(scriptNameOf(record));
      if (pings) pings.failure = pings.lastBeat = undefined;
    }
    const settings = runOf(record)?.settings;
    if (!settings?.ping || reportsRuns(settings)) this.#running.delete(name);
    else {
      this.#running.set(name, record);
      if (record.phase.name !== before?.phase.name) this.#alarm.set(this.#options.clock.now());
    }
  }

  /** Gives the last pings a moment to get out. */
  async close(): Promise<void> {
    const { clock } = this.#options;
    const finished = async (): Promise<void> => {
      for (const [script, { cancel }] of [...this.#sending]) {
        cancel?.();
        if (cancel) this.#send(script);
      }
      const underWay = (): Promise<void>[] => [...this.#sending.values()].flatMap(({ done }) => done ?? []);
      while (underWay().length > 0) await Promise.all(underWay());
    };
    this.#alarm.set(undefined);
    await within(CLOSING_GRACE, finished(), clock);
    this.#isClosed = true;
    for (const { cancel } of this.#sending.values()) cancel?.();
  }

  #pingsOf(script: string): SavedPings {
    const pings = this.#scripts.get(script) ?? { queue: [] };
    this.#scripts.set(script, pings);
    return pings;
  }

  #beat(): void {
    const now = this.#options.clock.now();
    let next = Infinity;
    for (const record of this.#running.values()) {
      const [script, run] = [scriptNameOf(record), runOf(record)];
      const pings = this.#pingsOf(script);
      const isDue = now >= (pings.lastBeat ?? -Infinity) + BEAT_INTERVAL && pings.queue.length === 0;
      // A refused edit does not make the running service unhealthy.
      const isWell = hasProvedReady(record, now) && !troubleOf({ ...record, problem: undefined });
      if (isDue && isWell && run?.settings.ping) {
        pings.lastBeat = now;
        this.#enqueue(script, run.settings.ping, run.settings);
      }
      next = Math.min(next, Math.max((pings.lastBeat ?? -Infinity) + BEAT_INTERVAL, now + LOOK_AGAIN));
    }
    this.#alarm.set(next === Infinity ? undefined : next);
  }

  #enqueue(script: string, url: string, settings: Settings): void {
    const pings = this.#pingsOf(script);
    const used = Object.entries(this.#options.variablesFor(settings)).filter(([name]) => USED_VARIABLES.test(name));
    // A full queue drops its second ping, since the first may be being sent.
    const kept = pings.queue.length < MOST_QUEUED ? pings.queue : pings.queue.toSpliced(1, 1);
    pings.queue = [...kept, { url, variables: Object.fromEntries(used), tries: 0 }];
    if (!this.#sending.has(script)) this.#sendAfter(script, 0);
  }

  #sendAfter(script: string, delay: number): void {
    if (!this.#isClosed)
      this.#sending.set(script, { cancel: this.#options.clock.after(delay, () => this.#send(script)) });
  }

  #send(script: string): void {
    const [ping] = this.#pingsOf(script).queue;
    if (!ping || this.#isClosed) this.#sending.delete(script);
    else
      this.#sending.set(script, {
        done: this.#options.request(ping).then((refusal) => this.#settle(script, ping, refusal)),
      });
  }

  #settle(script: string, ping: QueuedPing, refusal: Refusal | undefined): void {
    const pings = this.#pingsOf(script);
    const delay = refusal && !refusal.isFinal ? RETRY_DELAYS[ping.tries] : undefined;
    this.#sending.delete(script);
    if (!refusal) pings.failure = undefined;
    else if (!this.#isClosed && (ping.tries > 0 || delay === undefined)) {
      if (!pings.failure) this.#options.warn(script, describePingFailure(refusal));
      pings.failure = { time: this.#options.clock.wall(), reason: refusal.reason };
    }
    pings.queue = [...(delay === undefined ? [] : [{ ...ping, tries: ping.tries + 1 }]), ...pings.queue.slice(1)];
    if (delay === undefined) this.#send(script);
    else this.#sendAfter(script, delay);
  }
}
