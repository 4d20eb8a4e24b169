/** The receiving end of sd_notify(3). Bun has no Unix datagram sockets, so the kernel signals each arrival. */
import { closeSync } from "node:fs";
import { datagramSocket, receiveDatagram } from "../../../native";
import { attempt } from "../../base/errors";
import { userId } from "../../instance/instance";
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
      status = lines.findLast((line) => line.startsWith("STATUS="))?.slice("STATUS=".length, LONGEST_STATUS) ?? status;
      if (!lines.includes("READY=1")) continue;
      this.hasHeardReady = true;
      this.#send({ type: "ready" });
    }
    if (status !== undefined) this.#send({ type: "status", text: status });
  }

  close(): void {
    if (!open.delete(this)) return;
    closeSync(this.saved.fd);
    if (open.size === 0) process.off("SIGURG", receiveAll);
  }
}
