/** The addresses of `listen`, the port of a service, and the names of its replicas. */
import { BadValue } from "../base/errors";
import type { Check, Settings } from "./settings";

export const MOST_REPLICAS = 64;

/** In a `tcp` check, this number stands for `$PORT`. */
export const OWN_PORT = 0;
/** The same in the URL of an `http` check. */
export const PORT_IN_URL = /(?<=:)\$(?:PORT\b|\{PORT\})/;

export const replicaNames = (script: string, count = 0): string[] =>
  Array.from({ length: count }, (_, index) => `${script}@${index + 1}`);

/** Splits a name of the form SCRIPT@N. It goes by the form alone, and a script may have such a name too. */
export function splitReplicaName(name: string): { script: string; number: number } | undefined {
  const [, script, number] = /^(.+)@([1-9]\d?)$/s.exec(name) ?? [];
  return script === undefined ? undefined : { script, number: Number(number) };
}

/** Undefined for a path. The host is `*` for every address. */
export function hostAndPort(address: string): { host: string; port: number } | undefined {
  const [, bracketed, bare, port] = /^(?:\[(.*)\]|([\d.*]+)):(\d+)$/.exec(address) ?? [];
  return port === undefined ? undefined : { host: bracketed ?? bare ?? "", port: Number(port) };
}

/** Gives each address one spelling, so that two can be compared. */
export function parseAddress(text: string): string {
  if (!text.includes("://") && /^~|\/|\.sock(et)?$/.test(text)) {
    if (text.includes("$"))
      throw new BadValue(
        text,
        "contains a $, but cronmon does not expand variables here; write the full path, or begin it with ~",
      );
    return text.replace(/^unix:/, "");
  }
  const [, host = "localhost", digits] = /^(?:(.+):)?(\d+)$/.exec(text) ?? [];
  const port = Number(digits);
  if (!(port >= 1 && port <= 65535))
    throw new BadValue(text, "is not a port or a path; write it like 8080, *:8080 or ~/app.sock");
  if (host === "localhost" || host === "*") return `${host === "*" ? host : "127.0.0.1"}:${port}`;
  const ip = /^(\d+(\.\d+){3}|\[[\da-f:.]+\])$/i.test(host) && URL.parse(`http://${host}`)?.hostname;
  if (!ip)
    throw new BadValue(
      text,
      "has a host that is not an IP address; write it like 127.0.0.1:8080, [::1]:8080 or *:8080",
    );
  return `${ip}:${port}`;
}

/** The `listen` addresses, with `cwd` put in front of relative paths, so that the text alone identifies a socket. */
export function addressesOf({ listen = [], cwd = "~" }: Settings): string[] {
  return listen.map((address) => (hostAndPort(address) || /^[/~]/.test(address) ? address : `${cwd}/${address}`));
}

export const heldPorts = ({ listen = [] }: Settings): number[] =>
  listen.flatMap((address) => hostAndPort(address)?.port ?? []);

/** What `PORT` is set to. */
export const portOf = (settings: Settings, replica = 1): number | undefined =>
  settings.port === undefined ? heldPorts(settings)[0] : settings.port + replica - 1;

type MaybeCheck = { readonly kind: string } | undefined;

export function usesOwnPort(check: MaybeCheck): boolean {
  if (check && "port" in check) return check.port === OWN_PORT;
  return check !== undefined && "url" in check && PORT_IN_URL.test(String(check.url));
}

/** Returns the settings with `value` in place of `$PORT` in their checks. Throws if it is needed and is not a port. */
export function withPort(settings: Settings, value: string | undefined): Settings {
  const { ready, health } = settings;
  if (!usesOwnPort(ready) && !usesOwnPort(health)) return settings;
  const port = Number(value);
  if (!(Number.isInteger(port) && port >= 1 && port <= 65535))
    throw new Error('its check uses $PORT, which is not set to a port; add a "listen" or a "port" directive');
  const resolved = (check: Check): Check => {
    if (check.kind === "http") return { ...check, url: check.url.replace(PORT_IN_URL, String(port)) };
    return check.kind === "tcp" && check.port === OWN_PORT ? { ...check, port } : check;
  };
  return {
    ...settings,
    ready: ready?.kind === "tcp" || ready?.kind === "http" ? resolved(ready) : ready,
    health: health && resolved(health),
  };
}
