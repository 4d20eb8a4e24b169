/** Hands held sockets to a program as systemd does, and to Node by way of a preload. */
import type { Settings } from "../../script/settings";

export interface LentSocket {
  readonly fd: number;
  readonly inode: number;
  readonly port?: number;
  readonly path?: string;
}

export interface LentSockets {
  readonly script: string;
  readonly sockets: readonly LentSocket[];
  /** The path of `node-preload.cjs`, unless it could not be stored. */
  readonly preload: string | undefined;
}

/** A program takes the sockets only if LISTEN_PID is its own PID, which is not known before the spawn. */
export const WITH_LISTEN_PID: readonly string[] = [
  "/bin/sh",
  "-c",
  'export LISTEN_PID=$$; exec "$@"',
  "cronmon-listen",
];

export function socketVariables(
  { script, sockets, preload }: LentSockets,
  { stopSignal }: Settings,
  nodeOptions = "",
): Record<string, string> {
  return {
    LISTEN_FDS: String(sockets.length),
    LISTEN_FDNAMES: sockets.map(() => script.replace(/[^ -9;-~]/g, "_")).join(":"),
    ...(preload && {
      NODE_OPTIONS: `--require "${preload.replace(/["\\]/g, "\\$&")}" ${nodeOptions}`.trimEnd(),
      CRONMON_LISTEN: JSON.stringify({ signal: stopSignal, sockets: sockets.map(({ fd: _, ...rest }) => rest) }),
    }),
  };
}

/** The words in which C, Node, Bun, Go, Java, Python and gunicorn complain that they cannot bind. */
export const saysAddressInUse = (lines: readonly string[]): boolean =>
  lines.some((line) =>
    /EADDRINUSE|address (already )?in use|connection in use|port \d+ (is )?(already )?in use/i.test(line),
  );
