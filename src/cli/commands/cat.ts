import { readFileSync } from "node:fs";
import { join } from "node:path";
import { explained } from "../../base/errors";
import { decodeText, printable } from "../../base/text";
import { readHead } from "../../script/inspect";
import { defineCommand } from "../parse/command";
import { chosenNames, scriptNames, scriptWord } from "../parse/known-names";
import { withLiveFolder } from "../supervisor/status-source";
import { print, write } from "../view/output";
import { isTerminal, paint } from "../view/terminal";

export const cat = defineCommand({
  description: "Print a service's script",
  usage: "NAME...",
  operands: [1, Infinity],
  takesNames: true,
  async run({ instance: asked, operands }) {
    const instance = await withLiveFolder(asked);
    const scripts = scriptNames(instance);
    const names = chosenNames(
      operands.map((word) => scriptWord(word, scripts)),
      scripts,
    );
    for (const name of names) {
      const path = join(instance.scripts, name);
      const bytes = explained(`cannot read ${path}`, () => readFileSync(path));
      if (isTerminal || names.length > 1) print(paint("dim", `# ${printable(path)}`));
      if (!isTerminal) write(bytes);
      else if (bytes.length > 0 && readHead(path) === "") print("(a binary)");
      else
        print(
          decodeText(bytes)
            .trimEnd()
            .replace(/[^\t\n]+/g, printable),
        );
    }
    return 0;
  },
});
