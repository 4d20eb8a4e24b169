/** Has a shell check a script's syntax without running it. */
import { basename } from "node:path";
import { attempt } from "../base/errors";
import { type Inspection, wholeText } from "./inspect";
import type { Prepared } from "./prepare";

/** Only for a shell that hangs. A busy host must not reach it, since an edit that cannot be checked is let through. */
const CHECK_TIMEOUT = 5000;

/** A script that its shell can check without running it. */
export interface ShellScript {
  readonly shell: string;
  readonly text: string;
}

export function shellScriptOf(inspection: Inspection, path: string | undefined): ShellScript | undefined {
  const [program = "", argument = ""] = inspection.interpreter;
  const named = basename(program) === "env" ? (/^(?:-S\s*)?(\S+)/.exec(argument)?.[1] ?? "") : program;
  const shell =
    /^(ba|da|a)?sh$/.test(basename(named)) &&
    (named.includes("/") ? named : Bun.which(named, { PATH: path ?? "/bin:/usr/bin" }));
  const text = shell && attempt(() => wholeText(inspection));
  return shell && text ? { shell, text } : undefined;
}

/** The shell's complaint; empty if it has none, and undefined if it could not be asked. */
export function checkSyntax({ shell, text }: ShellScript): string | undefined {
  // A script may turn extglob on, which a check that runs nothing would not see.
  const command = [shell, "-n", ...(basename(shell) === "bash" ? ["-O", "extglob"] : [])];
  const result = attempt(() =>
    Bun.spawnSync(command, {
      stdin: Buffer.from(text),
      stdout: "ignore",
      env: {},
      cwd: "/",
      timeout: CHECK_TIMEOUT,
      killSignal: "SIGKILL",
    }),
  );
  if (!result || result.signalCode) return undefined;
  const lines = result.stderr.toString().trim().split("\n");
  return result.success ? "" : (lines.find((line) => !line.includes("warning:")) ?? "").slice(0, 300) || undefined;
}

/** So many shells are started, at most, to find the line at which a mistake begins. */
const MOST_TRIES = 300;

/**
 * A script's first syntax error, if any. Text after an unindented `exit` or `exec` may be data, and is ignored. A shell
 * reports an open quote only at the end of the file, so this looks for the first line that it cannot get past.
 */
export function findSyntaxError({ shell, text }: ShellScript): { line: number; complaint: string } | undefined {
  const complaint = checkSyntax({ shell, text });
  if (!complaint) return undefined;
  const lines = text.split("\n");
  const parses = (count: number): boolean =>
    checkSyntax({ shell, text: `${lines.slice(0, count).join("\n")}\n` }) === "";
  const ends = lines.flatMap((line, index) => (/^(exit\b|exec +[^<>\d ])/.test(line) ? index + 1 : []));
  if (ends.slice(0, MOST_TRIES).some(parses)) return undefined;
  const [, number = "1", words = complaint] = /^.*?: (?:line )?(\d+): (.*)$/.exec(complaint) ?? [];
  const noticedAt = Math.min(Number(number), lines.length);
  let line = noticedAt;
  if (noticedAt >= lines.length - 1) while (line > 1 && noticedAt - line < MOST_TRIES && !parses(line - 1)) line--;
  return { line, complaint: words };
}

/** Keeps a running shell script from being replaced by an edit that its shell cannot parse. */
export class EditCheck {
  /** The text that each run began with, kept because the file has changed by the time an edit is checked. */
  readonly #running: Map<string, ShellScript>;
  readonly #verdicts = new Map<string, { edit: ShellScript; complaint: string | undefined }>();

  constructor(saved?: readonly [string, ShellScript][]) {
    this.#running = new Map(saved);
  }

  save(): [string, ShellScript][] {
    return [...this.#running];
  }

  noteStart(name: string, script: ShellScript | undefined): void {
    if (script) this.#running.set(name, script);
  }

  noteEnd(name: string): void {
    this.#running.delete(name);
    this.#verdicts.delete(name);
  }

  /** Returns the shell's error for an edit, but only if the running text parses, since some scripts end in data. */
  check(name: string, { inspection, env }: Pick<Prepared, "inspection" | "env">): string | undefined {
    const running = this.#running.get(name);
    const edit = running && shellScriptOf(inspection, env.PATH);
    if (!running || !edit || Bun.deepEquals(edit, running)) return undefined;
    if (!Bun.deepEquals(edit, this.#verdicts.get(name)?.edit)) {
      const complaint = checkSyntax(edit);
      this.#verdicts.set(name, { edit, complaint: complaint && checkSyntax(running) === "" ? complaint : undefined });
    }
    const complaint = this.#verdicts.get(name)?.complaint;
    return complaint ? `its shell cannot parse ${inspection.path}: ${complaint}` : undefined;
  }
}
