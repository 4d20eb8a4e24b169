/** The list of all commands, which also feeds the help and the completions. */
import { BACKGROUND_COMMAND, CHECK_COMMAND, GUARD_COMMAND, RESTART_COMMAND } from "../instance/self";
import type { Catalog, Loader } from "./parse/command";

const actions = () => import("./commands/actions");
const internal = () => import("./commands/internal");

/** The commands, grouped as in the help. Each is loaded only when it runs, since cron runs `tick` every minute. */
const GROUPS: Catalog["groups"] = {
  "Every day": {
    add: async () => (await import("./commands/add")).add,
    status: async () => (await import("./commands/status")).status,
    logs: async () => (await import("./commands/logs")).logs,
    restart: async () => (await actions()).restart,
    edit: async () => (await import("./commands/edit")).edit,
  },
  "Acting on services": {
    start: async () => (await actions()).start,
    stop: async () => (await actions()).stop,
    wait: async () => (await import("./commands/wait")).wait,
    reload: async () => (await actions()).reload,
    signal: async () => (await actions()).signal,
    attach: async () => (await import("./commands/attach")).attach,
    send: async () => (await actions()).send,
    rm: async () => (await import("./commands/rm")).rm,
  },
  "Finding out": {
    top: async () => (await import("./commands/top")).top,
    web: async () => (await import("./commands/web")).web,
    runs: async () => (await import("./commands/runs")).runs,
    events: async () => (await import("./commands/events")).events,
    cat: async () => (await import("./commands/cat")).cat,
    env: async () => (await import("./commands/env")).env,
    exec: async () => (await import("./commands/exec")).exec,
    check: async () => (await import("./commands/check")).check,
    doctor: async () => (await import("./commands/doctor")).doctor,
    "test-alert": async () => (await import("./commands/test-alert")).testAlert,
    help: async () => (await import("./commands/help")).help,
  },
  "Moving in and out": {
    import: async () => (await import("./commands/import")).importCommand,
    export: async () => (await import("./commands/export")).exportCommand,
  },
  "cronmon itself": {
    install: async () => (await import("./commands/install")).install,
    uninstall: async () => (await import("./commands/uninstall")).uninstall,
    up: async () => (await import("./commands/up")).up,
    down: async () => (await import("./commands/down")).down,
    upgrade: async () => (await import("./commands/upgrade")).upgrade,
    cron: async () => (await import("./commands/cron")).cron,
    tick: async () => (await import("./commands/tick")).tick,
    completions: async () => (await import("./commands/completions")).completions,
  },
};

const COMMANDS: ReadonlyMap<string, Loader> = new Map(Object.values(GROUPS).flatMap((group) => Object.entries(group)));

const ALIASES: ReadonlyMap<string, string> = new Map([["ls", "status"]]);

/** The commands by which cronmon runs itself. They are not a public interface, and may change. */
const INTERNAL_COMMANDS: ReadonlyMap<string, Loader> = new Map(
  Object.entries<Loader>({
    [BACKGROUND_COMMAND]: async () => (await internal()).background,
    [GUARD_COMMAND]: async () => (await internal()).guard,
    [CHECK_COMMAND]: async () => (await internal()).checkHandover,
    [RESTART_COMMAND]: async () => (await internal()).restart,
    __complete: async () => (await import("./commands/completions")).complete,
  }),
);

export const loadForeground: Loader = async () => (await internal()).foreground;

export const CATALOG: Catalog = {
  groups: GROUPS,
  commands: COMMANDS,
  aliases: ALIASES,
  loaderOf: (name) => COMMANDS.get(ALIASES.get(name) ?? name) ?? INTERNAL_COMMANDS.get(name),
};
