/** Where an instance's pages are being served, so that `--url` can say, and which port they had last time. */
import { closeSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { duplicate, flock } from "../../../native";
import { attempt, explained, unlessMissing } from "../../base/errors";
import { makePrivateFolder, replaceFile, statIfExists } from "../../base/files";
import { type Instance, makeStateFolder } from "../../instance/instance";
import { isLocked } from "../../journal/lock";
import { hostAndPort } from "../../script/addresses";
import { webFolderOf } from "./token";

const NOTICE = "address-";

function notices(instance: Instance): string[] {
  const folder = webFolderOf(instance);
  const files = unlessMissing(folder, (path) => readdirSync(path)) ?? [];
  return files.filter((file) => file.startsWith(NOTICE)).map((file) => join(folder, file));
}

/** Only a notice that is locked counts: once its server has died, the port may be a stranger's. */
export const servedAddresses = (instance: Instance): string[] =>
  notices(instance)
    .filter(isLocked)
    .flatMap((path) => attempt(() => readFileSync(path, "utf8")) ?? [])
    .sort();

/** A file that names this server's address, and that it keeps locked for as long as it lives. */
export class Notice implements Disposable {
  readonly #instance: Instance;
  readonly #address: string;
  readonly #path: string;
  #fd: number | undefined;

  constructor(instance: Instance, address: string) {
    this.#instance = instance;
    this.#address = address;
    this.#path = join(webFolderOf(instance), `${NOTICE}${hostname()}-${process.pid}`);
    for (const path of notices(instance)) if (!isLocked(path)) attempt(() => rmSync(path));
    explained(`cannot write ${this.#path}`, () => this.renew());
  }

  /** Puts it back, if the state folder has been deleted. */
  renew(): void {
    if (this.#fd !== undefined && statIfExists(this.#path)) return;
    this[Symbol.dispose]();
    makeStateFolder(this.#instance.state);
    makePrivateFolder(webFolderOf(this.#instance));
    const beforePublishing = (fd: number): void => {
      flock(fd, "exclusive");
      this.#fd = duplicate(fd);
    };
    replaceFile(this.#path, this.#address, { beforePublishing });
  }

  [Symbol.dispose](): void {
    attempt(() => rmSync(this.#path, { force: true }));
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}

const portFile = (instance: Instance): string => join(webFolderOf(instance), "port");

export function rememberedPort(instance: Instance): number | undefined {
  const port = Number(attempt(() => readFileSync(portFile(instance), "latin1")));
  return Number.isInteger(port) && port >= 1 && port <= 65535 ? port : undefined;
}

export function rememberPort(instance: Instance, port: number): void {
  if (port !== rememberedPort(instance)) attempt(() => writeFileSync(portFile(instance), `${port}\n`, { mode: 0o600 }));
}

export function isBeyondLoopback(address: string): boolean {
  const host = hostAndPort(address)?.host;
  return host !== undefined && host !== "::1" && !host.startsWith("127.");
}

/** A Unix socket has no URL of its own, so it gets the one that `curl --unix-socket` takes. */
export function urlOf(address: string): string {
  const place = hostAndPort(address);
  if (!place) return "http://localhost/";
  return `http://${["*", "0.0.0.0", "::"].includes(place.host) ? `${hostname()}:${place.port}` : address}/`;
}
