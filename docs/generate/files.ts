/** Which files are generated, and which of them differ from what the code says now. */
import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { commandParts } from "./commands";
import { directiveParts } from "./directives";
import { manPage } from "./man-page";
import { updatePage } from "./regions";

export const PROJECT = resolve(import.meta.dir, "..", "..");

const COMMANDS = "docs/commands.md";
const DIRECTIVES = "docs/directives.md";
const MAN_PAGE = "docs/cronmon.1";

function read(path: string): string {
  const file = join(PROJECT, path);
  return existsSync(file) ? readFileSync(file, "utf8") : "";
}

/** The new text of each file that is out of date, by its path in the project. */
export async function staleFiles(): Promise<Map<string, string>> {
  const commands = updatePage(read(COMMANDS), await commandParts());
  const directives = updatePage(read(DIRECTIVES), directiveParts());
  const wanted = Object.entries({
    [COMMANDS]: commands,
    [DIRECTIVES]: directives,
    [MAN_PAGE]: manPage(commands, directives),
  });
  return new Map(wanted.filter(([path, text]) => text !== read(path)));
}
