/** The variables that services have from the login that started the supervisor, and will lack once cron starts it. */
import { hostname } from "node:os";
import { attempt } from "../base/errors";
import type { Instance } from "../base/instance";
import { shellQuote } from "../base/shell";
import { readCrontab } from "../cron/crontab";
import { readEnvironment } from "../process/proc";
import { readEnvFile } from "../script/env-file";
import { sharedVariables } from "../script/environment";

/** What a login, a terminal, a shell or a package runner sets for itself, and what cron or cronmon sets anyway. */
const NOISE = [
  "_ _.* HOME USER USERNAME LOGNAME SHELL PWD OLDPWD SHLVL HOSTNAME HOSTTYPE MACHTYPE OSTYPE VENDOR GROUP MAIL MAILTO",
  "TMP TEMP TMPDIR TEMPDIR TERM TERM_.* TERMCAP TERMINFO.* COLORTERM COLORFGBG CLICOLOR.* NO_COLOR LINES COLUMNS LC_TERMINAL.*",
  "SSH_(AGENT_PID|ASKPASS.*|AUTH_SOCK|CLIENT|CONNECTION|TTY|USER_AUTH|ORIGINAL_COMMAND) SUDO_.* TMUX TMUX_(PANE|PLUGIN_.*) STY WINDOW WINDOWID BYOBU_.* ZELLIJ.* MOSH_.* GPG_TTY GPG_AGENT_INFO KRB5CCNAME MOTD_SHOWN HUSHLOGIN",
  "DISPLAY WAYLAND_DISPLAY XAUTHORITY XMODIFIERS DBUS_.* XDG_(SESSION|CURRENT|MENU)_.* XDG_(RUNTIME_DIR|SEAT.*|VTNR|(DATA|CONFIG)_DIRS)",
  "DESKTOP_.* SESSION_MANAGER GDM.* GNOME_.* KDE_.* GTK\\d?_.* QT_(IM_MODULE|ACCESSIBILITY|.*SCALE.*|.*THEME) VTE_.* KITTY_.* ALACRITTY_.* KONSOLE_.* ITERM_.* WEZTERM_.* WT_.* WSL.* VSCODE_.*",
  "PS[0-4] R?PROMPT PROMPT_(COMMAND|DIRTRIM) HIST(SIZE|FILE|FILESIZE|CONTROL|IGNORE|TIMEFORMAT) SAVEHIST BASH_.* ZSH.* ZDOTDIR FPATH STARSHIP_.* P9K_.* DIRENV_.* FZF_.* fish_.* INPUTRC CDPATH",
  "LS_COLORS LSCOLORS GREP_COLORS? LESS.* PAGER MANPAGER MANPATH INFOPATH EDITOR VISUAL BROWSER GIT_(ASKPASS|EDITOR|PAGER) which_declare",
  "INVOCATION_ID JOURNAL_STREAM SYSTEMD_.* SELINUX_.* DEBUGINFOD_.* S_COLORS LOADEDMODULES MODULE(PATH|S).* LMOD_.* NVM_.* VIRTUAL_ENV_PROMPT CONDA_(SHLVL|PROMPT_MODIFIER|EXE|PYTHON_EXE)",
  "npm_.* NODE INIT_CWD COLOR BUN_(INSTALL|INTERNAL_.*) CRONMON_.*",
];
const IS_NOISE = new RegExp(`^(${NOISE.join(" ").replaceAll(" ", "|")})$`);

/** Shells use these two names, and so do applications. */
function isNoise(name: string, value: string): boolean {
  if (name === "HOST") return value === hostname();
  return name === "ENV" ? value.includes("/") : IS_NOISE.test(name);
}

/** PAM gives these to cron's jobs too. */
const SYSTEM_FILES = ["/etc/environment", "/etc/default/locale"];

function namesUnderCron(): string[] {
  const own = (attempt(readCrontab) ?? "").matchAll(/^\s*(\w+)\s*=/gm).map(([, name = ""]) => name);
  return [...own, ...SYSTEM_FILES.flatMap((path) => [...(attempt(() => readEnvFile(path).variables.keys()) ?? [])])];
}

/** Undefined if there are none, or no telling. It never holds a value. */
export function describeLostVariables(
  instance: Instance,
  pid: number,
  flags: readonly string[],
): { text: string; cure: string } | undefined {
  const kept = new Set([...sharedVariables(instance.scripts).keys(), ...namesUnderCron()]);
  const isLost = ([name, value]: [string, string]): boolean =>
    /^[A-Za-z_]\w*$/.test(name) &&
    !isNoise(name, value) &&
    !kept.has(name) &&
    value !== "" &&
    !(name === "PATH" && value === "/usr/bin:/bin");
  const names = [...readEnvironment(pid)]
    .filter(isLost)
    .map(([name]) => name)
    .sort();
  if (names.length === 0) return undefined;
  return {
    text: `services have ${names.join(", ")} from the shell that started cronmon, and will not after a reboot`,
    cure: `To keep ${names.length > 1 ? "them" : "it"}, run: ${["cronmon", "install", ...flags, "--keep", names.join(",")].map(shellQuote).join(" ")}`,
  };
}

/** The flag that another command needs to mean the same instance. */
export function journalFlag(flags: readonly (readonly [string, string])[], { spelledJournal }: Instance): string[] {
  return flags.some(([name]) => name === "journal") ? ["-j", spelledJournal] : [];
}
