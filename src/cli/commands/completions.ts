/** `cronmon completions`, and the command that its scripts call on each Tab. */

import { attempt } from "../../base/errors";
import { splitWords } from "../../base/shell";
import { parseSignal } from "../../base/signals";
import { didYouMean } from "../../base/text";
import { resolveInstance } from "../../instance/instance";
import { DIRECTIVES } from "../../script/directive-table";
import { HOOK_NAME } from "../../script/names";
import { checkWords, commandIndex, parseWords } from "../parse/arguments";
import { type Catalog, defineCommand, GLOBAL_ARGS, UsageError } from "../parse/command";
import { scriptNames, serviceNames } from "../parse/known-names";
import { withLiveFolder } from "../supervisor/status-source";
import { print, write } from "../view/output";
import { foreground } from "./internal";

const SIGNALS = ["HUP", "INT", "QUIT", "TERM", "KILL", "USR1", "USR2"];

/** Each script passes the words typed so far to `cronmon __complete`, and offers files if that returns nothing. */
const SCRIPTS = new Map(
  Object.entries({
    bash: `_cronmon() {
  local candidate
  COMPREPLY=()
  while IFS= read -r candidate; do
    COMPREPLY+=("$(printf %q "$candidate")")
  done < <(cronmon __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _cronmon cronmon
`,
    zsh: `#compdef cronmon
_cronmon() {
  local -a candidates
  candidates=(\${(f)"$(cronmon __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#candidates )); then compadd -a candidates; else _files; fi
}
if [[ $funcstack[1] == _cronmon ]]; then _cronmon "$@"; else compdef _cronmon cronmon; fi
`,
    fish: `function __cronmon_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -e words[1]
    cronmon __complete -- (string escape -- $words) "$current" 2>/dev/null; or __fish_complete_path "$current"
end
complete -c cronmon -f -a '(__cronmon_complete)'
`,
  }),
);

export const completions = defineCommand({
  description: "Print the tab completion for a shell",
  usage: "bash|zsh|fish",
  operands: [1, 1],
  run({ operands: [shell = ""] }) {
    const script = SCRIPTS.get(shell);
    if (!script)
      throw new UsageError(
        `there is no completion for "${shell}"${didYouMean(shell, SCRIPTS.keys(), "; choose bash, zsh or fish")}`,
      );
    write(script);
    return 0;
  },
});

/** The words that a directive's value can begin with. */
function valuesOfDirective(key: string): string[] {
  const { value = "", examples = [] } = DIRECTIVES.get(key) ?? {};
  if (key === "timezone") return [...Intl.supportedValuesOf("timeZone"), "UTC"];
  return [...new Set([...value.split("|").flatMap((one) => /^[a-z-]+/.exec(one) ?? []), ...examples])];
}

async function candidatesAfter(
  { commands, aliases, loaderOf }: Catalog,
  before: readonly string[],
  current: string,
): Promise<Iterable<string>> {
  const index = commandIndex(before);
  const name = index === undefined ? undefined : before[index];
  const command = name === undefined ? foreground : await loaderOf(name)?.();
  const definitions = { ...command?.args, ...GLOBAL_ARGS };
  const directive = name === "add" && !before.includes("--") && /^--(.+)$/.exec(before.at(-1) ?? "")?.[1];
  const needsValue = directive && DIRECTIVES.has(directive);
  if (needsValue && directive !== "after") return valuesOfDirective(directive);
  // This fails after a flag that still needs its value.
  const parsed = attempt(() =>
    checkWords(needsValue || before.at(-1) === "--exit-with" ? before.slice(0, -1) : before, definitions),
  );
  const namesHere = async (): Promise<string[]> => {
    const instance = await withLiveFolder(resolveInstance(Object.fromEntries(parsed?.flags ?? [])));
    return attempt(() => (name === "rm" ? scriptNames : serviceNames)(instance)) ?? [];
  };
  if (needsValue || before.at(-1) === "--exit-with") return namesHere();
  if (!parsed || ((name === "add" || name === "exec") && before.includes("--"))) return [];
  if (current.startsWith("-") && !before.includes("--")) return Object.keys(definitions).map((flag) => `--${flag}`);
  if (name === undefined) return [...commands.keys(), ...aliases.keys()];
  if (name === "help") return [...commands.keys(), "directives"];
  if (name === "completions") return SCRIPTS.keys();
  const { _: operands } = await parseWords(parsed, definitions);
  if (name === "export" && operands.length === 1) return ["systemd"];
  if (!command?.takesNames) return [];
  const names = await namesHere();
  if (name === "edit" && current.startsWith(".")) return [".env", HOOK_NAME];
  if (name !== "signal") return names;
  const [, first] = operands;
  if (first === undefined) return [...SIGNALS, ...names];
  return attempt(() => parseSignal(first)) ? names : SIGNALS;
}

export const complete = defineCommand({
  description: "List what the last of these words could become",
  usage: "-- WORD...",
  operands: [1, Infinity],
  async run({ catalog, operands }) {
    // The words arrive as they were typed, and bash splits --flag=value into three words.
    const words = operands
      .filter((word) => word !== "=")
      .map((word) => splitWords(word)?.[0] ?? word.replace(/^['"]/, ""));
    const current = words.pop() ?? "";
    const matches = [...(await candidatesAfter(catalog, words, current))].filter(
      (word) => word.startsWith(current) && !/\p{Cc}/u.test(word),
    );
    print(...matches);
    return matches.length > 0 ? 0 : 1;
  },
});
