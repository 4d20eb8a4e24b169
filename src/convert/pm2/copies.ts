/** pm2's `instances`: replicas in cluster mode, and a script for each copy in fork mode. */
import { availableParallelism } from "node:os";
import { MOST_REPLICAS } from "../../script/addresses";
import { checkCount, hasDirective, type Program } from "../program";
import type { Options } from "./options";

export interface Copies {
  readonly isCluster: boolean;
  readonly count: number;
  /** The variable that holds a copy's number, from 0. */
  readonly counter: string;
  /** In a dump, the number that this copy has. */
  readonly own: string | undefined;
  /** The variable that is one more for each copy. */
  readonly incremented: string | undefined;
}

export function readCopies(options: Options, [runtime = ""]: readonly string[], isDump: boolean): Copies {
  const asked = options.text("instances") === "max" ? 0 : options.number("instances");
  const mode = options.text("exec_mode") ?? (asked !== undefined && /(node|bun)$/.test(runtime) ? "cluster" : "fork");
  const isCluster = mode.startsWith("cluster");
  const isOne = asked === undefined || (isDump && !isCluster);
  const counter = options.text("instance_var") ?? "NODE_APP_INSTANCE";
  return {
    isCluster,
    count: isOne ? 1 : Math.max(1, asked > 0 ? asked : availableParallelism() + asked),
    counter,
    own: isDump ? options.text(counter) : undefined,
    incremented: options.text("increment_var"),
  };
}

export function asForks(program: Program, { count, counter, own, incremented }: Copies): Program[] {
  const { env, name } = program;
  env.set(counter, own ?? env.get(counter) ?? "0");
  checkCount(count);
  return Array.from({ length: count }, (_, index) => {
    const variables = index === 0 ? env : new Map(env).set(counter, String(index));
    if (index > 0 && incremented) variables.set(incremented, String((Number(env.get(incremented)) || 0) + index));
    return { ...program, env: variables, name: count > 1 ? `${name}-${index}` : name };
  });
}

const portAmong = (words: readonly string[]): string | undefined =>
  /\s(?:--port[ =]|-p )(\d+)(?!\S)/.exec(words.join(" "))?.[1];

/** Why its copies cannot share a port here, if they cannot. */
function obstacleTo(program: Program, runtime: string, port: number): string | undefined {
  if (hasDirective(program, "schedule")) return "a job has no replicas";
  if (!/node(js)?$/.test(runtime)) return "only a Node program can share cronmon's socket without changes to its code";
  if (Number.isInteger(port) && port >= 1 && port <= 65535) return undefined;
  return 'its port is not known; to run more copies, add "listen = *:PORT" and "replicas"';
}

export function asCluster(program: Program, copies: Copies, words: readonly string[], portVariable?: string): Program {
  const { directives, env, notes, steps } = program;
  const { counter, incremented } = copies;
  const hasOwnPorts = incremented === "PORT";
  const port = Number(hasOwnPorts ? portVariable : (portAmong(words) ?? portVariable));
  const obstacle = obstacleTo(program, words[0] ?? "", port);
  const count = obstacle ? 1 : Math.min(copies.count, MOST_REPLICAS);
  if (obstacle) notes.push(`cluster mode has become one copy, since ${obstacle}`);
  else {
    directives.push(hasOwnPorts ? ["port", String(port)] : ["listen", `*:${port}`]);
    if (Number(env.get("PORT")) === port) env.delete("PORT");
    if (count < copies.count) notes.push(`of its ${copies.count} instances, ${count} are carried over`);
    if (!hasOwnPorts)
      notes.push(
        'cronmon holds its port open on every address, even if the program asks for only one; to accept connections only from this machine, delete the "*:" in "listen"',
      );
  }
  env.set(counter, "0");
  if (count === 1) return program;
  directives.push(["replicas", String(count)]);
  for (const name of [counter, ...(incremented && !hasOwnPorts ? [incremented] : [])]) {
    const first = Number.parseInt(env.get(name) ?? "", 10) || 0;
    if (!/^[A-Za-z_]\w*$/.test(name))
      notes.push(`${name} is the same in each copy, because a shell cannot set a variable with that name`);
    else {
      env.delete(name);
      steps.push(`export ${name}=$((${first === 0 ? "" : `${first} + `}CRONMON_REPLICA - 1))`);
    }
  }
  return program;
}
