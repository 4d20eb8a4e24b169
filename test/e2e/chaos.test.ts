import { expect, test } from "bun:test";
import { existsSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { Box } from "../support/box";
import { CAST, Chaos } from "../support/chaos";
import { isAlive } from "../support/processes";

const FAULTS = Number(process.env.FAULTS ?? 250);
const SEED = Number(process.env.SEED ?? 1);
const ROUND = 125;

/** A service of another instance of the same user, which notes any signal that it gets. */
async function startBystander(box) {
  box.script("plain", "trap 'echo >> signals' TERM CONT HUP INT; echo $$ > pid; while :; do sleep 1000 & wait; done");
  await box.supervise();
  return box.pidIn("pid");
}

async function expectEverythingUp(box, chaos) {
  const { pool, ...others } = CAST;
  const replicas = Array.from({ length: chaos.replicas }, (_, index) => [`pool@${index + 1}`, pool]);
  const wanted = {
    ...Object.fromEntries([...Object.entries(others), ...replicas].map(([name, [, , state]]) => [name, state])),
    [chaos.wanderer]: "running",
  };
  await box.until(async () => {
    const { services } = await box.request("/status");
    const states = Object.fromEntries(services.map(({ name, state }) => [name, state]));
    if (!Bun.deepEquals(states, wanted))
      throw new Error(JSON.stringify(services.map(({ name, state, reason }) => [name, state, reason])));
    return true;
  });
  // The kernel's word that they run, besides cronmon's.
  const locks = Object.keys(wanted)
    .filter((name) => wanted[name] === "running")
    .map((name) => `${name.replace(/^wanderer\d$/, "wanderer")}.lock`);
  const heldFiles = () =>
    box.processes
      .map(({ pid }) => `/proc/${pid}/fd/9`)
      .filter(existsSync)
      .map((path) => basename(readlinkSync(path)));
  await box.until(() => new Set(locks).isSubsetOf(new Set(heldFiles())));
  for (const name of ["holder", "pool"]) expect(box.read("/proc/net/unix")).toContain(box.path(`${name}.sock`));
  const supervisor = await box.supervisorPid();
  await box.until(() => box.zombiesOf(supervisor).length === 0);
}

test.serial(
  `${FAULTS} faults with seed ${SEED} double nothing, lose nothing and leave nothing`,
  async () => {
    await using box = new Box({ needsAccount: true });
    await using neighbour = new Box({ needsAccount: true });
    const bystander = await startBystander(neighbour);
    const chaos = new Chaos(box, SEED);
    await box.cli("up");

    for (let fault = 1; fault <= FAULTS; fault++) {
      await chaos.strike();
      if (box.has("clashes")) {
        const account = [...chaos.latest, ...box.lines(box.journal).slice(-60)];
        throw new Error(`two copies of ${box.read("clashes")}${account.join("\n")}`);
      }
      if (fault % ROUND !== 0 && fault !== FAULTS) continue;
      await chaos.ceaseFire();
      await expectEverythingUp(box, chaos);
    }

    expect((await box.cli("down")).code).toBe(0);
    expect(box.processes.filter(({ name }) => !name.startsWith("cronmon"))).toEqual([]);
    await box.until(() => box.processes.length === 0);
    expect(box.lines("clashes")).toEqual([]);
    expect(isAlive(bystander)).toBe(true);
    expect(neighbour.has("signals")).toBe(false);
    const totals = { starts: box.lines("starts").length, journalLines: chaos.journalLines + chaos.readJournal() };
    expect(totals.starts).toBeGreaterThan(FAULTS / 4);
    if (process.env.FAULTS) console.log(chaos.counts, totals);
  },
  120_000 + FAULTS * 500,
);
