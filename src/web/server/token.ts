/** The secret that opens the page, and the file that keeps it. */
import { randomBytes, timingSafeEqual } from "node:crypto";
import { chmodSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { errorCode, explained, unlessMissing } from "../../base/errors";
import { makePrivateFolder, replaceFile } from "../../base/files";
import { type Instance, makeStateFolder } from "../../instance/instance";

const TOKEN_BYTES = 32;
const WELL_FORMED = new RegExp(`^[\\da-f]{${2 * TOKEN_BYTES}}$`);

export const webFolderOf = ({ state }: Instance): string => join(state, "web");

const tokenPath = (instance: Instance): string => join(webFolderOf(instance), "token");

/** A file that is empty or damaged holds no token, rather than one that is easy to guess. */
function storedToken(instance: Instance): string | undefined {
  const text = unlessMissing(tokenPath(instance), (path) => readFileSync(path, "latin1").trim());
  return text !== undefined && WELL_FORMED.test(text) ? text : undefined;
}

export function replaceToken(instance: Instance): string {
  const token = randomBytes(TOKEN_BYTES).toString("hex");
  explained(`cannot write ${tokenPath(instance)}`, () => {
    makeStateFolder(instance.state);
    makePrivateFolder(webFolderOf(instance));
    replaceFile(tokenPath(instance), `${token}\n`);
  });
  return token;
}

/** Makes one if there is none. */
export function requireToken(instance: Instance): string {
  const [token, path] = [storedToken(instance), tokenPath(instance)];
  if (token !== undefined && statSync(path).mode & 0o077)
    explained(`cannot protect ${path}`, () => chmodSync(path, 0o600));
  return token ?? replaceToken(instance);
}

/** The file is read each time, so that a new token counts at once. */
export function isToken(instance: Instance, offered: string): boolean {
  if (!WELL_FORMED.test(offered)) return false;
  try {
    const token = storedToken(instance);
    return token !== undefined && timingSafeEqual(Buffer.from(offered), Buffer.from(token));
  } catch (error) {
    // To call the token wrong would have the browser forget it. A stranger reads this too, so it names no path.
    throw new Error(`the server cannot read its token (${errorCode(error)})`);
  }
}
