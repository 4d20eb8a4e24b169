import { BACKGROUND_COMMAND, CHECK_COMMAND, GUARD_COMMAND, RESTART_COMMAND } from "../base/self";
import type { Catalog, Loader } from "./command";

const actions = () => import("./commands/actions");
const internal = () => import("./commands/internal");

/** Each is loaded only when it runs, since cron runs `tick` every minute. */
const COMMANDS: ReadonlyMap<string, Loader> = new Map(
  Object.entries<Loader>({
    install: async () => (await import("./commands/install")).install,
    add: async () => (await import("./commands/add")).add,
    status: async () => (await import("./commands/status")).status,
    logs: async () => (await import("./commands/logs")).logs,
    events: async () => (await import("./commands/events")).events,
    top: async () => (await import("./commands/top")).top,
    start: async () => (await actions()).start,
    stop: async () => (await actions()).stop,
    restart: async () => (await actions()).restart,
    signal: async () => (await actions()).signal,
    up: async () => (await import("./commands/up")).up,
    down: async () => (await import("./commands/down")).down,
    upgrade: async () => (await import("./commands/upgrade")).upgrade,
    doctor: async () => (await import("./commands/doctor")).doctor,
    uninstall: async () => (await import("./commands/uninstall")).uninstall,
    cron: async () => (await import("./commands/cron")).cron,
    tick: async () => (await import("./commands/tick")).tick,
    completions: async () => (await import("./commands/completions")).completions,
    help: async () => (await import("./commands/help")).help,
  }),
);

const ALIASES: ReadonlyMap<string, string> = new Map([["ls", "status"]]);

/** What cronmon runs itself with. These are no interface, and may change. */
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
  commands: COMMANDS,
  aliases: ALIASES,
  loaderOf: (name) => COMMANDS.get(ALIASES.get(name) ?? name) ?? INTERNAL_COMMANDS.get(name),
};
