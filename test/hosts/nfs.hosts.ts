import { expect, test } from "bun:test";
import { join } from "node:path";
import { CPUS } from "../../.ci/debian";
import { scratchFolder } from "../support/scratch";
import { buildImage, emptyDisk } from "./image";
import { Machine } from "./machine";

const JOURNAL = "/home/user/.config/cronmon/journal.json";
const RPC = "mkdir -p /var/lib/nfs/sm /var/lib/nfs/sm.bak /run/rpcbind; rpcbind; rpc.statd --no-notify";
const SERVICE = `#!/bin/sh
# cronmon: health = exec date >> probes
# cronmon: health-interval = 2s
# cronmon: stop-timeout = 1m
trap 'sleep \${SLOW:-0}; exit' TERM
while :; do hostname; sleep 1; done`;

/** A server and two clients, a and b, that share the user's home. cronmon runs on a. */
async function cluster(version) {
  const image = await buildImage(CPUS[0], "glibc", { hasNfs: true });
  const sockets = ["a", "b"].map((name) => join(scratchFolder(), name));
  const machines = new AsyncDisposableStack();
  const server = machines.use(
    await Machine.boot(image, { disk: await emptyDisk(), links: sockets.map((path) => [path, true]) }),
  );
  await server.sh(`hostname server; mount -t ext4 /dev/vda /home; mkdir /home/user; chown user:user /home/user
    for n in 0 1; do ip addr add 10.0.$n.1/24 dev eth$n; ip link set eth$n up; done
    ${RPC}; touch /var/lib/nfs/etab /var/lib/nfs/rmtab; mkdir /var/lib/nfs/v4recovery; mount -t nfsd nfsd /proc/fs/nfsd
    echo '/home 10.0.0.0/16(rw,fsid=0,no_subtree_check,insecure)' > /etc/exports; exportfs -a; rpc.mountd; rpc.nfsd --grace-time 10`);
  const client = async (name, index) => {
    const machine = machines.use(await Machine.boot(image, { links: [[sockets[index], false]] }));
    await machine.sh(`hostname ${name}; ip addr add 10.0.${index}.2/24 dev eth0; ip link set eth0 up; ${RPC}
      mount.nfs 10.0.${index}.1:${version === "3" ? "/home" : "/"} /home -o vers=${version}
      mkdir /opt; unxz -c /release/*.xz > /opt/cronmon; chmod 755 /opt/cronmon`);
    return machine;
  };
  const [a, b] = await Promise.all(["a", "b"].map(client));
  // Until the server's time of grace is over, it gives no locks.
  await a.until(() => a.asUser("flock -n first true").then(() => true));
  await a.asUser(
    `mkdir -p .config/cronmon/scripts; cd .config/cronmon/scripts; cat > app <<'END'\n${SERVICE}\nEND\nchmod +x app; SLOW=20 cronmon up`,
  );
  await a.until(async () => (await a.asUser("cronmon logs app")).includes(" a\n"));
  const journal = async () =>
    (await server.sh(`cat ${JOURNAL}`))
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
  return { server, a, b, journal, [Symbol.asyncDispose]: () => machines.disposeAsync() };
}

const runsOn = async (machine) => /__background/.test(await machine.sh("ps"));
const starts = (entries) =>
  entries
    .filter(({ type }) => /^(acquired lock|process spawned)$/.test(type))
    .map(({ data }) => data.host ?? data.file);

test("v4.2: a holder that was cut off gives way to the host that took over, and writes nothing more", async () => {
  await using hosts = await cluster("4.2");
  const { server, a, b, journal } = hosts;
  await server.sh("ip link set eth0 down");
  await b.until(async () => (await b.asUser("cronmon tick")) === "" && (await runsOn(b)));
  await b.until(async () => (await b.asUser("cronmon logs app -n 1")).endsWith(" b\n"));
  await server.sh("ip link set eth0 up");
  const returned = performance.now();
  await a.until(async () => (await a.sh("ps")).includes("sleep 20"));
  console.log(`a began to stop ${Math.round((performance.now() - returned) / 1000)} s after its link's return`);
  await a.until(async () => !/cronmon|scripts\/app/.test(await a.sh("ps")));

  const entries = await journal();
  expect(starts(entries)).toEqual(["a", "app", "b", "app"]);
  expect(entries.filter(({ type }) => /quit|stopping|exited/.test(type))).toEqual([]);
  expect(await b.asUser("cronmon status app")).toContain("running");
  expect(await b.asUser("cronmon logs app -n 15")).not.toContain(" a\n");
  expect((await a.asUser("cronmon status", "run")).out).toContain("running on b");
});

test("v4.2: a holder whose lock has lapsed, and is free, takes it again", async () => {
  await using hosts = await cluster("4.2");
  const { server, a, b, journal } = hosts;
  await server.sh("ip link set eth0 down");
  await b.until(() => b.asUser(`flock -n ${JOURNAL} true`).then(() => true));
  await server.sh("ip link set eth0 up");
  await b.until(async () => (await b.asUser(`flock -n -s ${JOURNAL} true`, "run")).code !== 0);
  await a.asUser("cronmon signal CONT app");
  await a.until(async () => (await journal()).at(-1).data.state === "signalled");
  expect(starts(await journal())).toEqual(["a", "app"]);
});

test.each(["4.2", "3"])(
  "v%s: a server that stalls for 60 s restarts nothing, and down works from the other host",
  async (version) => {
    await using hosts = await cluster(version);
    const { server, a, b, journal } = hosts;
    await a.asUser(
      "(for n in 1 2 3 4 5 6 7 8; do sleep 7; cronmon tick & done; wait; touch /tmp/ticked) > /tmp/ticks 2>&1 &",
    );
    await server.stall(60_000);
    await a.until(() => a.sh("test -e /tmp/ticked").then(() => true));
    await a.until(() => a.asUser("cronmon status app"));
    expect(await a.sh("cat /tmp/ticks")).toBe("");
    expect(starts(await journal())).toEqual(["a", "app"]);

    expect(await b.asUser("cronmon down")).toMatch(/^Waiting for cronmon on a .*\ncronmon has stopped/);
    expect((await journal()).at(-1).type).toBe("monitor quit");
  },
);

test("v3: after the holder loses power, the messages name it, its last tick and a cure that works", async () => {
  await using hosts = await cluster("3");
  const { a, b } = hosts;
  await a.cutPower();
  await b.sh('date -s "@$(($(date +%s) + 600))"');
  const said = await Promise.all(
    ["status", "up", "doctor", "down"].map((command) => b.asUser(`cronmon ${command}`, "run")),
  );
  for (const { out } of said)
    expect(out).toMatch(/a \(pid \d+\) holds the journal, but has fallen silent: its last tick was at .* If a is down/);
  await b.asUser(/run: (mv .* up)/.exec(said[0].out)[1]);
  await b.until(async () => (await b.asUser("cronmon logs app -n 1")).endsWith(" b\n"));
});
