/** Hands held sockets to a program as systemd does, and to Node by way of a preload. */
import type { CleanCopies } from "../../script/clean-copies";
import type { Settings } from "../../script/settings";
import NODE_CLUSTER from "./node-cluster.cjs" with { type: "text" };
import NODE_PRELOAD from "./node-preload.cjs" with { type: "text" };

export interface LentSocket {
  readonly fd: number;
  readonly inode: number;
  readonly port?: number;
  readonly path?: string;
}

/** The paths of the stored `node-preload.cjs` and `node-cluster.cjs`. */
interface NodeHelpers {
  readonly preload: string;
  readonly cluster: string;
}

export interface LentSockets {
  readonly script: string;
  readonly sockets: readonly LentSocket[];
  /** Missing if they could not be stored. */
  readonly helpers: NodeHelpers | undefined;
}

/** Each version has its own name, since a cluster's new workers must load the same one as their running primary. */
export function storeNodeHelpers(copies: CleanCopies): NodeHelpers {
  const store = (text: string): string => copies.store(`.node-${Bun.hash(text).toString(36)}.cjs`, Buffer.from(text));
  return { preload: store(NODE_PRELOAD), cluster: store(NODE_CLUSTER) };
}

/** A program takes the sockets only if LISTEN_PID is its own PID, which is not known before the spawn. */
export const WITH_LISTEN_PID: readonly string[] = [
  "/bin/sh",
  "-c",
  'export LISTEN_PID=$$; exec "$@"',
  "cronmon-listen",
];

export function socketVariables(
  { script, sockets, helpers }: LentSockets,
  { stopSignal, stopTimeout }: Settings,
  nodeOptions = "",
): Record<string, string> {
  return {
    LISTEN_FDS: String(sockets.length),
    LISTEN_FDNAMES: sockets.map(() => script.replace(/[^ -9;-~]/g, "_")).join(":"),
    ...(helpers && {
      NODE_OPTIONS: `--require "${helpers.preload.replace(/["\\]/g, "\\$&")}" ${nodeOptions}`.trimEnd(),
      CRONMON_LISTEN: JSON.stringify({
        signal: stopSignal,
        // Node's timers take at most 31 bits.
        longestDelay: Math.min(stopTimeout / 2, 2 ** 31 - 1),
        clusterHelper: helpers.cluster,
        sockets: sockets.map(({ fd: _, ...rest }) => rest),
      }),
    }),
  };
}

/** The words in which C, Node, Bun, Go, Java, Python and gunicorn complain that they cannot bind. */
export const saysAddressInUse = (lines: readonly string[]): boolean =>
  lines.some((line) =>
    /EADDRINUSE|address (already )?in use|connection in use|port \d+ (is )?(already )?in use/i.test(line),
  );
