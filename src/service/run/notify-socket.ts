/** The receiving end of sd_notify(3). Bun has no Unix datagram sockets, so the kernel signals each arrival. */

import { closeSync } from "node:fs";
import { datagramSocket, receiveDatagram } from "../../../native";
import { attempt } from "../../base/errors";
import { userId } from "../../instance/instance";
import type { RunEvent } from "../events";
import type { Send } from "./driver";

const LONGEST_STATUS = 500;
const MOST_AT_ONCE = 1000;

export interface SavedNotifySocket {
  readonly fd: number;
  readonly address: string;
}

const open = new Set<NotifySocket>();

function receiveAll(): void {
  for (const socket of open) socket.receive();
}

/** The messages that mean something to cronmon. `docs/directives.md` says what becomes of the others. */
function eventOf(line: string): RunEvent | undefined {
  if (line === "READY=1") return { type: "ready" };
  if (line === "RELOADING=1") return { type: "reloading" };
  if (line === "WATCHDOG=1") return { type: "watchdog" };
  if (line === "WATCHDOG=trigger") return { type: "watchdog-triggered" };
  if (line.startsWith("STATUS=")) return { type: "status", text: line.slice("STATUS=".length, LONGEST_STATUS) };
  const [, name, digits] = /^(EXTEND_TIMEOUT|WATCHDOG)_USEC=(\d{1,20})$/.exec(line) ?? [];
  const time = Math.ceil(Number(digits) / 1000);
  if (name === undefined) return undefined;
  return name === "WATCHDOG" ? { type: "watchdog", interval: time } : { type: "extend", by: time };
}

export class NotifySocket {
  readonly saved: SavedNotifySocket;
  hasHeardReady = false;
  readonly #send: Send;

  constructor(send: Send, saved?: SavedNotifySocket) {
    const name = `cronmon-${process.pid}-${crypto.getRandomValues(new Uint32Array(2)).join("")}`;
    this.saved = saved ?? { fd: datagramSocket(`\0${name}`), address: `@${name}` };
    this.#send = send;
    if (open.size === 0) process.on("SIGURG", receiveAll);
    open.add(this);
    if (saved) setImmediate(receiveAll);
  }

  receive(): void {
    let status: string | undefined;
    for (let count = 0; count < MOST_AT_ONCE && open.has(this); count++) {
      const datagram = attempt(() => receiveDatagram(this.saved.fd));
      if (!datagram) break;
      // Anyone on the machine can send to an abstract name.
      const lines = datagram.uid === userId() || datagram.uid === 0 ? datagram.text.split("\n") : [];
      for (const line of lines) {
        const event = eventOf(line);
        this.hasHeardReady ||= event?.type === "ready";
        if (event?.type === "status") status = event.text;
        else if (event) this.#send(event);
      }
    }
    if (status !== undefined) this.#send({ type: "status", text: status });
  }

  close(): void {
    if (!open.delete(this)) return;
    closeSync(this.saved.fd);
    if (open.size === 0) process.off("SIGURG", receiveAll);
  }
}
