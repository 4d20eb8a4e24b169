/** Gets round the limit on the length of a socket's path. */
import { closeSync, constants, openSync } from "node:fs";
import { basename, dirname } from "node:path";

const LONGEST_SOCKET_PATH = 107;

/** A path to the socket that fits in a socket address, for as long as it is not disposed. */
export function socketAddress(path: string): { readonly path: string } & Disposable {
  if (Buffer.byteLength(path) <= LONGEST_SOCKET_PATH) return { path, [Symbol.dispose]() {} };
  const folder = openSync(dirname(path), constants.O_RDONLY | constants.O_DIRECTORY);
  return { path: `/proc/self/fd/${folder}/${basename(path)}`, [Symbol.dispose]: () => closeSync(folder) };
}
