/** The man page: a short introduction, and then commands.md and directives.md. It has no date and no version. */
import { toRoff } from "./roff";

const SYNOPSIS = "`cronmon` [COMMAND] [FLAGS] [ARGUMENTS]";

const DESCRIPTION = `
cronmon keeps your programs running on a Linux machine on which you have no root. Each executable file in your scripts
folder is a service. cronmon starts it, logs its output, and starts it again when it ends. Cron starts cronmon itself,
so your services come back after a reboot.

To set cronmon up and add a first service, run:

\`\`\`sh
cronmon install
cronmon add web -- python3 -m http.server 8080 --bind 127.0.0.1
cronmon status
\`\`\`
`;

const FILES = `
If \`XDG_CONFIG_HOME\` is set, cronmon uses that folder in place of \`~/.config\`.

| Path | What it is |
| --- | --- |
| \`~/.config/cronmon/scripts/\` | Your scripts. Each executable file is a service. |
| \`~/.config/cronmon/scripts/.env\` | Environment variables for all services. |
| \`~/.config/cronmon/scripts/.notify\` | The alert hook, which cronmon runs when something goes wrong. |
| \`~/.config/cronmon/journal.json\` | The journal, in which cronmon records what it did. |
| \`~/.config/cronmon/journal.json.d/\` | The state folder. The logs of the services are in its folder \`logs\`. |
`;

const SEE_ALSO = `
\`crontab\`(1), \`crontab\`(5), \`cron\`(8)

A name such as jobs.md is a page of the full manual, which is in the folder \`docs\` of cronmon's source code.
`;

/** A page without its title and its table of contents. */
const bodyOf = (page: string): string =>
  page.replace(/^# .*/, "").replace(/^<!-- generated: list of .*[\s\S]*?^<!-- end generated -->$/m, "");

export function manPage(commands: string, directives: string): string {
  const sections = {
    NAME: "cronmon - keep programs running, with no root and no systemd",
    SYNOPSIS,
    DESCRIPTION,
    COMMANDS: bodyOf(commands),
    DIRECTIVES: bodyOf(directives),
    FILES,
    "SEE ALSO": SEE_ALSO,
  };
  return [
    '.\\" Written by "bun docs/generate/main.ts" from commands.md and directives.md. Edit those instead.',
    '.TH CRONMON 1 "" "cronmon" "User Commands"',
    ".nh",
    ".ad l",
    ...Object.entries(sections).map(([title, text]) => `.SH ${title}\n${toRoff(text).replace(/^\.PP\n/, "")}`),
    "",
  ].join("\n");
}
