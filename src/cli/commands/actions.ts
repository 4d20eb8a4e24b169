/** `start`, `stop`, `restart`, `reload`, `send` and `signal`, which each ask the supervisor and print its answer. */

import type { ArgsDef } from "citty";
import { attempt } from "../../base/errors";
import { parseSignal } from "../../base/signals";
import { ask } from "../../control/presence";
import type { Action, Outcomes, Targets } from "../../control/protocol";
import type { Instance } from "../../instance/instance";
import { serviceKey } from "../../process/mark";
import { type Command, defineCommand, flagValue, UsageError } from "../parse/command";
import { scriptNames, serviceNames } from "../parse/known-names";
import { showRolls } from "../supervisor/roll-progress";
import { withLiveFolder } from "../supervisor/status-source";
import { complain, quotedOutput, say } from "../view/output";

function report({ results }: Outcomes): number {
  for (const { name, ok, pid, message, output, warning } of results) {
    if (ok) say(`${name}: ${message}${pid === null ? "" : ` (pid ${pid})`}`);
    else complain(`${name}: ${message}`, ...quotedOutput(output));
    if (warning) complain(`${name}: ${warning}`);
  }
  if (results.length === 0) say("There are no services");
  return results.every(({ ok }) => ok) ? 0 : 1;
}

/** The service that runs this command, if any. `stop --all` skips it, or it could not start the others again. */
async function callersName(instance: Instance): Promise<string[]> {
  const key = (await import("../supervisor/calling-service")).callingService(instance);
  const names =
    key === undefined ? [] : serviceNames(await withLiveFolder(instance)).filter((name) => serviceKey(name) === key);
  for (const name of names) say(`${name}: left running, because this command was run from inside that service`);
  return names;
}

function actionCommand(action: Action, description: string, ...remarks: string[]): Command {
  return defineCommand({
    description,
    remarks,
    usage: "NAME... | --all",
    args: {
      all: { type: "boolean", alias: "a", description: "Every service" },
      ...(action === "start" && {
        "on-schedule": { type: "boolean", description: "Resume a job, and do not run it now" },
        wait: { type: "boolean", description: "Run a job, show its output, and exit 0 or 1 by its result" },
      }),
    } as ArgsDef,
    operands: [0, Infinity],
    takesNames: true,
    async run({ instance, args, operands }) {
      if (Boolean(args.all) === operands.length > 0) throw new UsageError(`${action} takes either names or --all`);
      if (args.wait) {
        if (operands.length !== 1 || args["on-schedule"])
          throw new UsageError("--wait takes the name of one job, and no other flag");
        return (await import("../supervisor/await-run")).startAndWait(instance, operands[0] ?? "");
      }
      const targets: Targets = args.all
        ? { all: true, except: action === "stop" ? await callersName(instance) : [] }
        : { names: operands, on_schedule: Boolean(args["on-schedule"]) };
      const outcomes = ask<Outcomes>(instance, `/${action}`, targets);
      if (action !== "stop") await showRolls(instance, operands, outcomes);
      return report(await outcomes);
    },
  });
}

export const start = actionCommand(
  "start",
  "Start services, or run a job now",
  'It waits until a service is ready, or has lasted a second if it has no "ready" check. If the start fails, it shows the last output and exits 1.',
  "A job is only watched for its first second: if it is still running then, this exits 0 and the job goes on. With --wait it is watched to its end, and Ctrl-C leaves it running.",
);
export const stop = actionCommand("stop", 'Stop services, and keep them stopped until "start"');
export const restart = actionCommand("restart", "Stop services and start them again");

export const reload = defineCommand({
  description: 'Have services reload, as their "reload" directive says',
  remarks: [
    'cronmon then watches the service for a second, and repeats its "ready" check. If that fails, this exits 1.',
  ],
  usage: "NAME...",
  operands: [1, Infinity],
  takesNames: true,
  run: async ({ instance, operands }) => report(await ask<Outcomes>(instance, "/reload", { names: operands })),
});

export const send = defineCommand({
  description: "Type a line to a service",
  usage: "NAME [--] TEXT...",
  operands: [2, Infinity],
  takesNames: "first",
  run: async ({ instance, operands: [name, ...words] }) =>
    report(await ask<Outcomes>(instance, "/send", { name, text: words.join(" ") })),
});

export const signal = defineCommand({
  description: "Send a signal to a service's main process",
  usage: "SIGNAL NAME | NAME SIGNAL",
  operands: [2, 2],
  takesNames: true,
  async run({ instance, operands }) {
    const [first, second] = operands.map((word) => attempt(() => parseSignal(word)));
    const [text = "", name] =
      !first && (second || scriptNames(await withLiveFolder(instance)).includes(operands[0] ?? ""))
        ? operands.toReversed()
        : operands;
    const which = flagValue("SIGNAL", () => parseSignal(text));
    return report(await ask<Outcomes>(instance, "/signal", { name, signal: which }));
  },
});
