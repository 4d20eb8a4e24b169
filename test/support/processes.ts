import { readdirSync, readFileSync } from "node:fs";

const tags = new Set();

function procFile(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "latin1");
  } catch {
    return "";
  }
}

/** What /proc says of a process, zombies included; undefined if there is none. */
export function processInfo(pid) {
  const stat = procFile(pid, "stat");
  if (!stat) return undefined;
  const [state, parent, , session, ...rest] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return {
    pid,
    name: stat.slice(stat.indexOf("(") + 1, stat.lastIndexOf(")")),
    command: procFile(pid, "cmdline").replaceAll("\0", " ").trim(),
    isZombie: state === "Z" && Number(rest[13]) <= 1,
    isWaiting: state === "S",
    parent: Number(parent),
    session: Number(session),
  };
}

export const isAlive = (pid) => processInfo(pid)?.isZombie === false;

/**
 * The tests know their own processes by a number in the soft RLIMIT_RTTIME, which every descendant inherits and which
 * cronmon never looks at.
 */
export function newTag() {
  const tag = 2 ** 40 + Math.floor(Math.random() * 2 ** 40);
  tags.add(tag);
  return tag;
}

export const tagged = (tag, command) => ["/usr/bin/prlimit", `--rttime=${tag}:`, "--", ...command];

export function processesTagged(tag) {
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name) && procFile(name, "limits").includes(` ${tag} `))
    .flatMap((name) => processInfo(Number(name)) ?? []);
}

export function sendSignal(pid, signal) {
  if (!(pid > 1)) throw new Error(`${pid} is not the PID of a process of the test's`);
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (error.code !== "ESRCH") throw error;
  }
}

/** Ends every tagged process, those that are forked meanwhile too. */
export async function killTagged(tag) {
  for (;;) {
    const alive = processesTagged(tag).filter(({ isZombie }) => !isZombie);
    if (alive.length === 0) break;
    for (const { pid } of alive) sendSignal(pid, "SIGKILL");
    await Bun.sleep(10);
  }
  tags.delete(tag);
}

export const killAllTagged = () => Promise.all([...tags].map(killTagged));
