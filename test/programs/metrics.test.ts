import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { Box, PROJECT } from "../support/box";

const sampleIn = (text, name) =>
  Number(
    text
      .split("\n")
      .find((line) => line.startsWith(`${name} `))
      ?.split(" ")
      .at(-1),
  );

test("promtool accepts the metrics, with odd names too, and a job's results outlast the supervisor", async () => {
  await using box = new Box();
  box.script('odd "\\ näme', "i=0; while [ $i -lt 50000 ]; do i=$((i+1)); done; touch counted; exec sleep 1000");
  box.script("job", "test -e good", "schedule = @yearly");
  await box.sh(
    "cronmon up; touch good; cronmon start job --wait; rm good; ! cronmon start job --wait; cronmon wait 'odd*'",
  );
  await box.until(() => box.has("counted"));
  const fromSocket = await box.sh(`cd ${box.state}; curl -fsS --unix-socket control.sock http://cronmon/metrics`);
  const [live, offline] = [
    await box.sh("cronmon status --prometheus"),
    await box.sh("cronmon down >&2; cronmon status --prometheus"),
  ];
  for (const text of [fromSocket, live, offline]) {
    expect(await box.sh(`promtool check metrics < ${box.write("metrics", text)} 2>&1`)).toBe("");
    const ofJob = (name) => sampleIn(text, `cronmon_${name}{service="job"}`);
    expect(ofJob("last_run_success")).toBe(0);
    expect(ofJob("last_success_timestamp_seconds")).toBeWithin(
      Date.now() / 1000 - 300,
      ofJob("last_run_timestamp_seconds"),
    );
    expect(sampleIn(text, "cronmon_up")).toBe(text === offline ? 0 : 1);
  }
  const odd = 'service="odd \\"\\\\ näme"';
  expect(sampleIn(live, `cronmon_service_state{${odd},state="running"}`)).toBe(1);
  expect(sampleIn(live, `cronmon_service_restarts_total{${odd}}`)).toBe(0);
  for (const name of ["ready", "memory_bytes", "cpu_seconds_total"])
    expect(sampleIn(live, `cronmon_service_${name}{${odd}}`)).toBeGreaterThan(0);

  const manual = readFileSync(`${PROJECT}/docs/monitoring.md`, "utf8");
  const names = (text) => [...new Set(text.match(/\bcronmon_[a-z_]+/g))].sort();
  expect(names(manual)).toEqual(names(live));
  const rules = box.write("rules.yml", /```yaml\n([^`]+)```/.exec(manual)[1]);
  expect(await box.sh(`promtool check rules ${rules}`)).toContain("2 rules found");
});
