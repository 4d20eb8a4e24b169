/** What is said of a user or a group that a source names. */
import { PROTECTION_LOST } from "./program";

export interface Account {
  readonly kind: "user" | "group";
  /** A name or a number. */
  readonly name: string;
  /** How the source says it. */
  readonly setting: string;
}

const answers = new Map<string, string>();

/** Unlike `userInfo`, `id` knows the names of groups, and does not go by the environment. */
export function askId(flag: "-u" | "-un" | "-g" | "-gn"): string {
  const program = Bun.which("id", { PATH: `/usr/bin:/bin:${process.env.PATH}` });
  if (program && !answers.has(flag)) answers.set(flag, Bun.spawnSync([program, flag]).stdout.toString().trim());
  return answers.get(flag) ?? "";
}

const isOwn = ({ kind, name }: Account): boolean =>
  (kind === "user" ? (["-u", "-un"] as const) : (["-g", "-gn"] as const)).some((flag) => askId(flag) === name);

const isRoot = ({ name }: Account): boolean => name === "root" || name === "0";

/** Protection is lost only where it ran as a user that is neither you nor root. */
export function describeAccounts(accounts: readonly Account[]): string[] {
  const others = accounts.filter((one) => !isOwn(one));
  if (others.length === 0) return [];
  const dropped = `${others.map(({ setting }) => setting).join(" with ")} is dropped`;
  const user = others.find(({ kind }) => kind === "user");
  if (!user) return [`${dropped}, so it runs with your groups`];
  return isRoot(user)
    ? [`${dropped}, so it runs with only your permissions`]
    : [`${PROTECTION_LOST}: ${dropped}, so it runs as you, and can reach all your files`];
}
