/** Socket and path units, which have systemd start a service when there is work for it. */
import { dirname } from "node:path";
import { attempt } from "../../base/errors";
import { hostAndPort, parseAddress } from "../../script/addresses";
import { hasDirective, notCarriedOver } from "../program";
import { word } from "../shell-text";
import { expandSpecifiers } from "./specifiers";
import type { Translation } from "./translation";
import type { Unit } from "./unit-file";
import { truth } from "./values";

const LOWEST_FREE_PORT = 1024;

/** Undefined for what cronmon cannot hold, such as an abstract socket. A bare port is on every address. */
function addressOf(text: string, isIpv6Only: boolean): string | undefined {
  const port = /^(?:\[::\]:)?(\d+)$/.exec(text)?.[1];
  if (text.startsWith("@")) return undefined;
  return attempt(() => parseAddress(port === undefined ? text : `${isIpv6Only ? "[::]" : "*"}:${port}`));
}

export function translateSocket(translation: Translation, socket: Unit): void {
  const { program, variables } = translation;
  if (socket.last("Accept", truth))
    throw new Error(`${socket.name} has Accept=yes, and cronmon cannot start a process for each connection`);
  const isIpv6Only = socket.last("BindIPv6Only", String) === "ipv6-only";
  for (const text of socket.all("ListenStream", (one) => expandSpecifiers(one, socket, program))) {
    const address = translation.isJob ? undefined : addressOf(text, isIpv6Only);
    if (!address) {
      program.notes.push(...notCarriedOver([`ListenStream=${text}`]));
      continue;
    }
    translation.set("listen", address);
    const port = hostAndPort(address)?.port;
    if (port === undefined) {
      program.folders.push(dirname(address));
      translation.note(`its umask now decides who may connect to ${address}`);
    } else if (port < LOWEST_FREE_PORT) translation.note(`only root may listen on port ${port}; choose a higher one`);
  }
  if (!hasDirective(program, "listen")) {
    translation.note(`${socket.name} is not carried over, so it must open its own socket`);
    return;
  }
  translation.note(
    `cronmon holds the sockets of ${socket.name}, and starts the service at once, without waiting for the first connection`,
  );
  const port = variables.get("PORT");
  if (port !== undefined) program.env.set("PORT", port);
}

const STATES: Record<string, (path: string) => string> = {
  PathExists: (path) => `path ${path}`,
  DirectoryNotEmpty: (path) => `exec test -n "$(ls -A ${word(path)})"`,
  PathExistsGlob: (path) => `exec set -- ${path.replace(/[^*?[\]]+/g, word)}; test -e "$1"`,
};

/** Several states would be a choice in systemd, and all be needed here, so only a single one is carried over. */
export function translatePath(translation: Translation, unit: Unit): void {
  const { program } = translation;
  if (translation.isJob) return;
  const pathsOf = (key: string): string[] => unit.all(key, (text) => expandSpecifiers(text, unit, program));
  const watched = ["PathChanged", "PathModified"].flatMap(pathsOf);
  for (const path of watched) translation.set("watch", path);
  if (watched.length > 0) {
    translation.note(
      `${unit.name} has become "watch", so it also runs at each start, and a change restarts a run that is under way`,
    );
    return;
  }
  const isSingle = Object.keys(STATES).flatMap((key) => unit.peekAll(key)).length === 1;
  if (!isSingle) {
    program.staysStopped = true;
    translation.note(`${unit.name} is not carried over, so it stays stopped until you start it`);
    return;
  }
  for (const [key, conditionOf] of Object.entries(STATES))
    for (const path of pathsOf(key)) translation.set("wait-for", conditionOf(path));
  translation.note(
    `${unit.name} has become "wait-for", which delays its start, but does not start it again after it has ended`,
  );
}
