import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isatty } from "node:tty";
import { attempt, describeError, explained } from "../../base/errors";
import { boundedFileName, followLinks, makePrivateFolder, replaceFile, statIfExists } from "../../base/files";
import type { Instance } from "../../instance/instance";
import { parseDirectives } from "../../script/directives";
import { inspect, readHead } from "../../script/inspect";
import { HOOK_NAME } from "../../script/names";
import { readScript } from "../../script/prepare";
import { EditCheck, shellScriptOf } from "../../script/syntax";
import { examineText } from "../../script/text-form";
import { sentenceOf } from "../../service/sentences";
import { missingDependency, spelledOut } from "../../supervisor/dependencies";
import { checkEnvFile, messageOf, type ScriptFinding } from "../doctor/script-check";
import { defineCommand } from "../parse/command";
import { oneName, scriptNames } from "../parse/known-names";
import { tellOutcome } from "../supervisor/save-outcome";
import { withLiveFolder } from "../supervisor/status-source";
import { complain, say, write } from "../view/output";
import { describeIgnored } from "../view/status-table";

/** Returns why the editor failed, if it did. */
function runEditor(path: string): string | undefined {
  const editor = process.env.VISUAL || process.env.EDITOR || ["editor", "nano", "vi"].find((name) => Bun.which(name));
  if (!editor) return "no editor was found; name one in EDITOR, as in: export EDITOR=nano";
  const { success } = Bun.spawnSync(["/bin/sh", "-c", `${editor} "$1"`, "sh", path], {
    stdio: ["inherit", "inherit", "inherit"],
  });
  return success ? undefined : `the editor (${editor}) failed`;
}

const ENV_NAME = ".env";

/** The files in the scripts folder that are not services, each with the text to start from if it does not exist. */
const TEMPLATES = new Map([
  [ENV_NAME, "# Each line here, like NAME=VALUE, sets a variable for every service.\n"],
  [HOOK_NAME, "#!/bin/sh\n# cronmon runs this for each alert, with a summary on stdin.\n"],
]);

/** The problem for which the supervisor would refuse the draft, if there is one. */
function problemWith(instance: Instance, name: string, draft: string, edits: EditCheck): string | undefined {
  const located = ({ line, ...rest }: ScriptFinding): string => `${name}:${line}: ${messageOf({ line, ...rest })}`;
  if (name === ENV_NAME)
    return checkEnvFile(draft)
      .filter(({ level }) => level === "mistake")
      .map(located)[0];
  const { problem, configuration } = readScript(draft, (prepared) => edits.check(name, prepared));
  const [wrong] = problem?.code === "bad-directive" ? parseDirectives(readHead(draft)).problems : [];
  if (wrong) return `${name}:${wrong.line}: ${wrong.message}`;
  const known = new Set(scriptNames(instance));
  const missing = configuration?.settings.after.flatMap((one) => spelledOut(one, known)).find((one) => !known.has(one));
  return problem?.text.replaceAll(draft, name) ?? (missing && sentenceOf(missingDependency(missing, [...known])));
}

/** Resolves with false if the script that was saved has failed. */
async function tellResult(instance: Instance, name: string, path: string, saved: Date | undefined): Promise<boolean> {
  say(saved ? `Saved ${path}` : `${name} is unchanged`);
  if (name === ENV_NAME && saved)
    say('Each service gets these variables at its next start; "cronmon restart --all" restarts them now');
  if (TEMPLATES.has(name)) return true;
  for (const ignored of readScript(path).ignored ?? []) complain(`${name}: ${describeIgnored(ignored)}`);
  return !saved || tellOutcome(instance, name, saved, "edit");
}

function askWhatNext(): "edit" | "save" | "quit" {
  while (isatty(0)) {
    write("[e]dit again, [s]ave anyway or [q]uit? [e] ");
    // A child process reads the answer, so that Ctrl-C ends the question.
    const reading = Bun.spawnSync(["/bin/sh", "-c", 'read -r line && echo "$line"'], { stdin: "inherit" });
    const answer = reading.stdout.toString().toLowerCase();
    const choice = (["edit", "save", "quit"] as const).find((word) => word.startsWith(answer.trim()));
    if (choice) return answer === "" ? "quit" : choice;
  }
  return "quit";
}

/** Returns the new content, or undefined if it is the old one. Throws if the edit is given up. */
function editUntilRight(instance: Instance, name: string, draft: string, old: Buffer): Buffer | undefined {
  const edits = new EditCheck();
  edits.noteStart(
    name,
    attempt(() => shellScriptOf(inspect(draft), process.env.PATH)),
  );
  for (;;) {
    const failure = runEditor(draft);
    if (failure) throw new Error(failure);
    const content = readFileSync(draft);
    if (content.equals(old)) return undefined;
    // The editor may have replaced the draft with a new file, so restore its mode.
    replaceFile(draft, content, { mode: 0o700 });
    const problem = problemWith(instance, name, draft, edits);
    if (problem) complain(`cronmon: ${problem}`);
    const next = problem ? askWhatNext() : "save";
    if (next === "save") return content;
    if (next === "quit") throw new Error("the edit has a mistake");
  }
}

export const edit = defineCommand({
  description: "Edit a script, check it, and see how the restart goes",
  usage: "NAME | .env | .notify",
  operands: [1, 1],
  takesNames: true,
  async run({ instance: asked, operands: [word = ""] }) {
    const instance = await withLiveFolder(asked);
    const template = TEMPLATES.get(word);
    const name = template === undefined ? oneName(instance, word) : word;
    const entry = join(instance.scripts, name);
    if (template !== undefined) explained(`cannot make ${instance.scripts}`, () => makePrivateFolder(instance.scripts));
    const path = explained(`cannot read ${entry}`, () => followLinks(entry));
    const current = (): Buffer =>
      template !== undefined && !existsSync(path) ? Buffer.from(template) : readFileSync(path);
    const old = explained(`cannot read ${path}`, current);
    const mode = statIfExists(path)?.mode ?? (name === ENV_NAME ? 0o600 : 0o700);
    if (!examineText(old))
      throw new Error(`${path} is a binary, so you cannot edit it; to give it directives, write a script that runs it`);
    // The draft is a dotfile, so it does not run, and is in the scripts folder, so it is checked with the same .env.
    const draft = join(instance.scripts, `.${process.pid}-${boundedFileName(name)}`);
    explained(`cannot write ${draft}`, () => writeFileSync(draft, old, { mode: 0o700, flag: "wx" }));
    // While the editor runs, Ctrl-C and Ctrl-\ are meant for the editor.
    const ignore = (): void => {};
    for (const signal of ["SIGINT", "SIGQUIT"]) process.on(signal, ignore);

    let saved: Date | undefined;
    try {
      const content = editUntilRight(instance, name, draft, old);
      if (content && !current().equals(old))
        throw new Error("something else changed the file while you were editing it");
      saved = content && new Date();
      if (content) explained(`cannot write ${path}`, () => replaceFile(path, content, { mode: mode & 0o777 }));
    } catch (error) {
      const isChanged = attempt(() => !readFileSync(draft).equals(old));
      if (!isChanged) rmSync(draft, { force: true });
      throw new Error(
        `${describeError(error)}, so ${name} was not changed${isChanged ? `; your text is in ${draft}` : ""}`,
      );
    }
    rmSync(draft);
    for (const signal of ["SIGINT", "SIGQUIT"]) process.off(signal, ignore);
    return (await tellResult(instance, name, path, saved)) ? 0 : 1;
  },
});
