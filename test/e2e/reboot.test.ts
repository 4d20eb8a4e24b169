import { expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";
import { privateMounts } from "../support/mounts";

const NEW_YEAR = "schedule = 0 0 1 1 *";
const timeOfNextRun = async (box) => (await box.reaches("job", "scheduled")).next_run.slice(11, 16);

async function reboot(box) {
  await box.sh(`cronmon down; rm ${box.state}/down`);
  const line = box.lines("crontab").find((text) => text.startsWith("@reboot "));
  await box.sh(`umask 022; env -i HOME="$HOME" LOGNAME=me PATH=/usr/bin:/bin ${line.slice(8)}`);
}

test("the zone, the umask and the user's name are the same after a reboot", async () => {
  await using box = new Box();
  box.script("job", "true", NEW_YEAR);
  box.script(
    "a",
    'echo "$(date +%Z) $(umask) $USER $CRONMON_TZ$CRONMON_UMASK"; exec sleep 1000',
    "stop-command = umask; kill $CRONMON_PID",
  );
  expect(await box.sh("umask 077; TZ=Asia/Tokyo USER=me cronmon install")).toContain("time zone, umask");
  await box.until(() => box.log("a")[0]);
  await reboot(box);
  await box.until(() => box.log("a").length === 3);
  await box.cli("stop", "a");
  expect(box.log("a")).toEqual(["JST 0077 me ", "0077", "JST 0077 me ", "0077"]);
  expect(await timeOfNextRun(box)).toBe("15:00");
});

test("install has a running supervisor take up the zone, and a TZ for services alone moves no job", async () => {
  await using box = new Box();
  box.write(`${box.scripts}/.env`, "TZ=Europe/Paris\n");
  box.script("job", "true", NEW_YEAR);
  await box.cli("up");
  expect(await timeOfNextRun(box)).toBe("00:00");
  await box.sh("TZ=Asia/Tokyo cronmon install");
  await box.until(async () => (await timeOfNextRun(box)) === "15:00");
});

test("install and doctor name what a reboot would lose, with a command that keeps it", async () => {
  await using box = new Box();
  box.script("a", 'echo "$TOKEN"; exec sleep 1000');
  const env = {
    TOKEN: 'se"cr$ET',
    http_proxy: "x",
    HOST: "0.0.0.0",
    ENV: "production",
    SSH_TTY: "x",
    LS_COLORS: "x",
    XDG_SESSION_ID: "1",
    TERM: "x",
    MINE: "x",
  };
  box.write("crontab", "MINE=x\n");
  const said = [(await box.run(["cronmon", "install"], { env })).out, (await box.cli("doctor")).out];
  for (const text of said)
    expect([text.includes("services have ENV, HOST, TOKEN, http_proxy from"), text.includes("cr$ET")]).toEqual([
      true,
      false,
    ]);
  await box.sh(/run: (cronmon .*)/.exec(said[1])[1]);
  expect((await box.cli("doctor")).out).not.toContain("TOKEN");
  await box.running("a");
  await reboot(box);
  expect(await box.until(() => box.log("a")[1])).toEqual(env.TOKEN);
  expect(box.warnings).toEqual([]);
});

test.each([
  ["JST-9", "15:00"],
  ["<+0545>-5:45", "18:15"],
  ["AEST-10AEDT,M10.1.0,M4.1.0/3", "13:00"],
  [":Asia/Tokyo", "15:00"],
  ["/usr/share/zoneinfo/Asia/Kolkata", "18:30"],
])("with TZ=%s, jobs and the times shown follow date", async (TZ, time) => {
  await using box = new Box();
  box.script("job", "true", NEW_YEAR);
  await box.supervise({ env: { TZ } });
  const { next_run } = await box.reaches("job", "scheduled");
  const shown = await box.sh(`date -d ${next_run} '+next run %F %T %Z'`, { env: { TZ } });
  expect(next_run.slice(11, 16)).toEqual(time);
  expect(await box.sh("cronmon status", { env: { TZ } })).toContain(shown);
  expect(box.warnings).toEqual([]);
});

test.if(isRoot)("a zone file that is mounted over /etc/localtime counts, also when it comes later", async () => {
  await using box = new Box();
  const { wrapper, asRoot } = await privateMounts(box);
  box.script("job", "true", NEW_YEAR);
  await asRoot("mount --bind /usr/share/zoneinfo/Asia/Tokyo /etc/localtime");
  await box.supervise({ wrapper, env: { TZ: undefined } });
  expect(await timeOfNextRun(box)).toBe("15:00");
  await asRoot("mount --bind /usr/share/zoneinfo/Asia/Kolkata /etc/localtime");
  await box.until(async () => (await timeOfNextRun(box)) === "18:30");
});

test("a zone that cannot be told costs a warning", async () => {
  await using box = new Box();
  box.script("job", "true", NEW_YEAR);
  await box.supervise({ env: { TZ: "Tokio" } });
  await box.warned('the time zone "Tokio" is unknown');
  expect((await box.cli("doctor")).out).toContain('the time zone "Tokio" is unknown');
});

test("what a shell would expand in an env file is warned of", async () => {
  await using box = new Box();
  box.write("vars", "A=1\nB=$A/bin\n");
  box.script("a", 'echo "$B"; exec sleep 1000', "env-file = vars");
  await box.supervise();
  await box.warned("line 2: B is taken as it stands");
  expect(await box.until(() => box.log("a")[0])).toBe("$A/bin");
  expect((await box.cli("doctor")).out).toContain("line 2: B is taken");
});
