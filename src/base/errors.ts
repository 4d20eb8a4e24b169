/** The errno name of a system error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  const code = typeof error === "object" && error !== null && "code" in error ? error.code : undefined;
  return typeof code === "string" ? code : undefined;
}

/** An error's cause in a few words, without the call and path that the caller knows better. */
export function describeError(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  const system = /^(E[A-Z0-9]+): ([^,]+)/.exec(message);
  return system ? `${system[2]} (${system[1]})` : message;
}

/** Whether the disk is at fault (full, over quota, read-only, failing), which may pass. */
export function isDiskFault(error: unknown): boolean {
  return ["ENOSPC", "EDQUOT", "EROFS", "EIO"].includes(errorCode(error) ?? "");
}

/** For work whose failure has no remedy and needs no report. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Runs `action`, and puts `context` in front of the cause of its failure. */
export function explained<T>(context: string, action: () => T): T {
  try {
    return action();
  } catch (cause) {
    throw Object.assign(new Error(`${context}: ${describeError(cause)}`, { cause }), { code: errorCode(cause) });
  }
}

/**
 * An error in a value that a user wrote. It keeps the value apart from the complaint, since the value may be secret.
 */
export class BadValue extends Error {
  readonly value: string;
  readonly complaint: string;

  constructor(value: string, complaint: string) {
    super(`"${value}" ${complaint}`);
    this.value = value;
    this.complaint = complaint;
  }
}

/** Like `attempt`, but only a path that does not exist gives undefined. What cannot be read is not taken for empty. */
export function unlessMissing<T>(path: string, read: (path: string) => T): T | undefined {
  try {
    return explained(`cannot read ${path}`, () => read(path));
  } catch (error) {
    if (errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR") return undefined;
    throw error;
  }
}
