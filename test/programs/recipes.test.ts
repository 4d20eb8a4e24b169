/** Real programs, run by the manual's recipes, and stopped in every way there is. */
import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { blocksOf, portReplacer } from "../support/manual";
import { isAlive, sendSignal } from "../support/processes";

const count = (lines, pattern) => lines.filter((line) => pattern.test(line)).length;

/** Sets a recipe up, and resolves with its service's name and port. */
async function follow(box, section, adapt = (code) => code) {
  const withPorts = portReplacer();
  const blocks = blocksOf("docs/recipes.md", section).map(({ file, code }) => ({ file, code: adapt(withPorts(code)) }));
  for (const { file, code } of blocks) await (file ? box.drop(file, code) : box.sh(code));
  await box.cli("up");
  const { file: name, code } = blocks.find(({ file }) => file);
  return { name, port: /ready = tcp (\d+)/.exec(code)?.[1] };
}

/**
 * Takes the service through a restart, an edit, an upgrade, down and a crash of the supervisor. `use` is called while
 * it is up, and resolves with a function for after the event. `cleanStops` counts them by the program's own word.
 */
async function putThrough(box, name, { use, cleanStops }) {
  const events = {
    restart: () => box.sh(`cronmon restart ${name}`),
    edit: () => box.sh(`echo '# edited' >> "$S/${name}"`),
    upgrade: () => box.sh("cronmon upgrade"),
    down: () => box.sh("cronmon down && cronmon up"),
    "kill -9": async () => sendSignal(await box.supervisorPid(), "SIGKILL"),
  };
  for (const [event, cause] of Object.entries(events)) {
    await box.reaches(name, "running");
    const afterwards = await use();
    const [{ pid }, stops] = [await box.status(name), cleanStops()];
    await cause();
    const isKept = event === "upgrade";
    await box.until(async () => ((await box.reaches(name, "running")).pid === pid) === isKept);
    await afterwards?.(isKept);
    const { forced_stop } = await box.status(name);
    expect({ event, stops: cleanStops() - stops, forced_stop }).toEqual({
      event,
      stops: isKept ? 0 : 1,
      forced_stop: null,
    });
  }
  await box.cli("down");
  await box.until(() => box.processes.length === 0);
}

/** What a program prints in the instant after the supervisor's death may not reach cronmon's log. */
const withOwnLog = (code) => code.replace(/^exec .*/m, "$& >> ~/log 2>&1");

const fetchFrom = (box, port) => async () => {
  expect(await box.sh(`curl -fsS 127.0.0.1:${port}`)).toMatch(/hello/i);
};

test("PostgreSQL, with a busy client, stops cleanly and keeps every row that it has confirmed", async () => {
  await using box = new Box({ needsAccount: true });
  const { name } = await follow(box, "PostgreSQL");
  const psql = "psql -h ~/pg -Atq -v ON_ERROR_STOP=1 postgres";
  await box.reaches(name, "running");
  await box.sh(`${psql} -c 'create table t (n serial)'`);
  const use = async () => {
    const client = box.spawn(["sh", "-c", `yes 'insert into t default values returning n;' | ${psql}`]);
    await box.until(() => client.out.length > 100);
    return async (isKept) => {
      const findClient = () => box.processes.find(({ name }) => name === "psql");
      if (isKept) sendSignal((await box.until(findClient)).pid, "SIGKILL");
      else await box.until(() => !findClient());
      const confirmed = (await client.result).out.split("\n").slice(0, -1);
      const stored = new Set((await box.sh(`${psql} -c 'select n from t'`)).split("\n"));
      expect(confirmed.filter((row) => !stored.has(row))).toEqual([]);
    };
  };
  expect((await box.cli("status", name)).out).toMatch(/^(?![\s\S]*Disowned)[\s\S]*Workers/);
  await putThrough(box, name, { use, cleanStops: () => count(box.log(name), /database system was shut down at/) });
  expect(count(box.log(name), /not properly shut down|automatic recovery|PANIC/)).toBe(0);
});

test("gunicorn stops its workers itself", async () => {
  await using box = new Box();
  const { name, port } = await follow(box, "gunicorn", withOwnLog);
  const use = async () => {
    await box.until(
      () => count(box.lines("log"), /Booting worker/) === 2 * count(box.lines("log"), /Starting gunicorn/),
    );
    await box.until(
      async () =>
        count(
          box.processes.filter(({ isWaiting }) => isWaiting).map(({ name }) => name),
          /gunicorn/,
        ) === 3,
    );
    await fetchFrom(box, port)();
  };
  await putThrough(box, name, { use, cleanStops: () => count(box.lines("log"), /Shutting down: Master/) });
  expect(count(box.lines("log"), /ERROR|CRITICAL|SIGKILL/)).toBe(0);
});

test("a Node server under npm start closes", async () => {
  await using box = new Box();
  const { name, port } = await follow(box, "Node under npm", withOwnLog);
  await putThrough(box, name, { use: fetchFrom(box, port), cleanStops: () => count(box.lines("log"), /^closed$/) });
});

test("nginx shuts down gracefully", async () => {
  await using box = new Box();
  const { name, port } = await follow(box, "nginx", withOwnLog);
  await putThrough(box, name, {
    use: fetchFrom(box, port),
    cleanStops: () => count(box.lines("log"), /worker process \d+ exited with code 0/),
  });
  expect(count(box.lines("log"), /\[(alert|crit|emerg)\]|SIGTERM/)).toBe(0);
});

test("nginx reloads under load with no failed request", async () => {
  await using box = new Box();
  const { name, port } = await follow(box, "nginx");
  const pid = await box.running(name);
  const load = box.spawn([
    "sh",
    "-c",
    `until [ -e enough ]; do curl -sS -w '\\n' -H 'Connection: close' '127.0.0.1:${port}/[1-50]'; done`,
  ]);
  for (const word of ["two", "three", "four"]) {
    await box.sh(`sed -i 's/return 200 [a-z]*/return 200 ${word}/' nginx/nginx.conf; cronmon reload ${name}`);
    await box.until(() => load.out.includes(word));
  }
  box.write("enough", "");
  const { out, err } = await load.result;
  expect(err).toBe("");
  expect(out.replace(/^(hello|two|three|four)\n/gm, "")).toBe("");
  expect(await box.running(name)).toEqual(pid);
});

test("redis in tmux saves its data", async () => {
  await using box = new Box({ needsAccount: true });
  // The delay for each key makes a save take a second.
  const server =
    "'redis-server --port 0 --unixsocket ~/socket --logfile ~/log --save 9999 1 --rdb-key-save-delay 1000000'";
  const { name } = await follow(box, "A program in tmux", (code) =>
    code.replace("tmux -L console new -d top", `env TMUX_TMPDIR=$HOME tmux -L console new -d ${server}`),
  );
  const redis = (words) => box.until(() => box.sh(`redis-cli -e -s socket ${words}`));
  const use = async () => {
    await box.until(() => box.events("daemon followed").length === box.events("process spawned").length);
    const value = await redis("incr n");
    return async () => expect(await redis("get n")).toBe(value);
  };
  await putThrough(box, name, { use, cleanStops: () => count(box.lines("log"), /ready to exit, bye bye/) });
});

test("a program that updates itself is followed, and not started beside its successor", async () => {
  await using box = new Box();
  const { name } = await follow(box, "A program that updates itself", withOwnLog);
  const starts = () => count(box.lines("log"), /^started$/);
  const use = async () => {
    await box.until(() => starts() > count(box.lines("log"), /^(goodbye|updating)$/));
    const [{ pid }, runs, before] = [await box.status(name), box.events("process spawned").length, starts()];
    await box.cli("signal", name, "HUP");
    await box.until(() => starts() > before && !isAlive(pid));
    expect(box.events("process spawned")).toHaveLength(runs);
  };
  await putThrough(box, name, { use, cleanStops: () => count(box.lines("log"), /^goodbye$/) });
});
