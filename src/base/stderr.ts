import { writeSync } from "node:fs";
import { isReady } from "../../native";
import { errorCode } from "./errors";

const STDERR = 2;
/** What a writable pipe is sure to take without blocking. */
const ATOMIC_WRITE = 4096;
const LONGEST_BACKLOG = 256 * 1024;

let backlog: Buffer = Buffer.alloc(0);
let retry: Timer | undefined;

/** Writes to stderr without ever failing or waiting, for a reader that is gone or stalled must not stop the services. */
export function writeStderrNow(text: string): void {
  if (backlog.length < LONGEST_BACKLOG) backlog = Buffer.concat([backlog, Buffer.from(text)]);
  flush();
}

function flush(): void {
  clearTimeout(retry);
  try {
    while (backlog.length > 0 && isReady(STDERR, "write")) {
      backlog = backlog.subarray(writeSync(STDERR, backlog.subarray(0, ATOMIC_WRITE)));
    }
  } catch (error) {
    if (errorCode(error) !== "EAGAIN") backlog = Buffer.alloc(0);
  }
  if (backlog.length > 0) retry = setTimeout(flush, 200).unref();
}
