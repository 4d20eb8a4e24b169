import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { composeScript } from "../../src/script/compose";
import { DIRECTIVES } from "../../src/script/directive-table";
import { ignoredDirectives, parseDirectives } from "../../src/script/directives";
import { DEFAULT_SETTINGS } from "../../src/script/settings";

const MIB = 1024 * 1024;
const parse = (...lines) => parseDirectives(["#!/bin/sh", ...lines.map((line) => `# cronmon: ${line}`)].join("\n"));

test.each([
  ["max-memory = 500M", { maxMemory: 500 * MIB }],
  ["MAX_MEMORY: 500 MB", { maxMemory: 500 * MIB }],
  ['maxMemory="1.5GiB"', { maxMemory: 1536 * MIB }],
  ["stop-timeout = 90s # it is slow", { stopTimeout: 90_000 }],
  ["stop timeout = 2 min", { stopTimeout: 120_000 }],
  ["timeout = “1h30m”", { timeout: 5_400_000 }],
  ["backoff = 0s 5 s, 1m", { backoff: [0, 5000, 60_000] }],
  ["restart = On_Failure", { restart: "on-failure" }],
  ["stop-signal = int", { stopSignal: "SIGINT" }],
  ["stop-command = echo '# no remark' \"$X\"", { stopCommand: "echo '# no remark' \"$X\"" }],
  ["env = URL=http://x/#a=b", { env: [["URL", "http://x/#a=b"]] }],
  ['env: A="b C=d"', { env: [["A", "b C=d"]] }],
  ['after = db, cache "my app"', { after: ["db", "cache", "my app"] }],
  ["ready = tcp 8080", { ready: { kind: "tcp", host: undefined, port: 8080 } }],
  ["ready = TCP [::1]:80", { ready: { kind: "tcp", host: "::1", port: 80 } }],
  ["ready: http://127.0.0.1:80/a", { ready: { kind: "http", url: "http://127.0.0.1/a" } }],
  ["health = http localhost:81", { health: { kind: "http", url: "http://localhost:81/" } }],
  ['ready = log "Ready: yes"', { ready: { kind: "log", text: "Ready: yes" } }],
  ["schedule = 30  2 * * MON", { schedule: "30 2 * * mon" }],
  ["nice = +5", { nice: 5 }],
  ["schedule = Every 15 min", { schedule: "every 15min" }],
  ["reload = sigusr2", { reload: { signal: "SIGUSR2" } }],
  ["wait-for = mount ~/my disk", { waitFor: [{ kind: "mount", path: "~/my disk" }] }],
  ["umask = 0027", { umask: 0o27 }],
])("%s", (line, change) => {
  expect(parse(line)).toEqual({ settings: { ...DEFAULT_SETTINGS, ...change }, problems: [] });
});

test.each([
  ["restrat = never", 'did you mean "restart"?'],
  ["depends_on = db", 'did you mean "after"?'],
  ["restart = allways", 'did you mean "always"?'],
  ["schedule = every 500ms", "the minimum is 1s"],
  ["jitter = 5m", "needs a schedule"],
  ["stop-input = quit", "stdin = open"],
  ["reload = nginx -s reload", "exec and a command"],
  ["wait-for = /mnt/disk", 'needs the word "path" or "mount" in front'],
  ["max-cpu = 90", 'write it like "90% for 5m"'],
  ["max-cpu = 0% for 5m", "is not a percentage of one CPU core"],
  ["max-cpu = 90% for 100ms", "the minimum is 1s"],
  ["ping = hc-ping.example/abc", "is not a URL"],
  ["ping = https://hc-ping.example/$KEY", "does not expand variables"],
  ["log-compress = gzip", "is not one of yes, no"],
  ["umask = 89", "octal"],
  ["restart never", 'the "=" is missing'],
  ["restart =", "it has no value"],
  ["stop-timeout = 30", "has no unit; write 30s or 30m"],
  ["max-memory = 500", "has no unit"],
  ["max-memory = 1,5G", "decimals or thousands"],
  ["max-memory = 1.500G", "decimals or thousands"],
  ["env = A=1 B=2", "one variable or several"],
  ["ready = tcp 70000", "1 to 65535"],
  ["ready = http 8080", "is not a URL"],
  ["health = log up", "is not one of tcp, http, exec"],
  ["schedule = @dayly", 'did you mean "@daily"?'],
  ["schedule = 0 0 30 2 *", "matches no date"],
  ["schedule = @reboot", "restart = never"],
  ["timezone = Europe/Berlim", 'did you mean "Europe/Berlin"?'],
  ["timezone = IST", "is not the name of a time zone"],
  ["timezone = UTC", "it needs a schedule"],
  ["stop-signal = STOP", "cannot end a process"],
  ["constructor = 1", "is not a directive"],
])("%s is a mistake", (line, message) => {
  expect(parse(line).problems).toMatchObject([{ line: 2, message: expect.stringContaining(message) }]);
});

test("two values for one key are a mistake, unless it repeats", () => {
  expect(parse("nice = 1", "nice = 2").problems[0].message).toContain("line 2 gives it another value");
  expect(parse("after = a", "after = b").settings.after).toEqual(["a", "b"]);
});

test("only the opening comments count, behind any of the four marks", () => {
  const text =
    "#!/x\n\n// cronmon: nice = 1\n-- cronmon: log-keep = 2\n;; Cronmon: kill = tree\nrun\n# cronmon: cwd = /";
  expect(parseDirectives(text).settings).toEqual({ ...DEFAULT_SETTINGS, nice: 1, logKeep: 2, kill: "tree" });
  expect(ignoredDirectives(text, text).map(({ line }) => line)).toEqual([7]);
});

test("prose that mentions cronmon is no directive", () => {
  expect(parseDirectives("# cronmon keeps this running: always\n# run by cronmon: yes").problems).toEqual([]);
});

describe("fuzzing", () => {
  const key = fc.constantFrom(...DIRECTIVES.keys());
  const piece = fc.oneof(
    fc.constantFrom(..."tcp http exec log exit 1 0 5s 2M = : # \" ' \\ * / , @daily ~ A=".split(" "), " ", "\t", "\r"),
    fc.string({ unit: "binary", maxLength: 3 }),
  );
  const value = fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join("").replaceAll("\n", ""));

  test("any value is taken, or refused with its key and line", async () => {
    await fc.assert(
      fc.property(key, value, (name, text) => {
        const { settings, problems } = parse(`${name} = ${text}`);
        for (const { line, message } of problems) expect([line, message.split(": ")[0]]).toEqual([2, name]);
        const numbers = Object.values(settings)
          .flat()
          .filter((one) => typeof one === "number");
        expect(numbers.every(Number.isFinite)).toBe(true);
      }),
      { numRuns: 5000 },
    );
  });

  test("case, spacing, separator and quotes change nothing", async () => {
    const sample = fc.constantFrom(
      ["stop-timeout", "90s"],
      ["max-memory", "500 MB"],
      ["ready", "tcp 80"],
      ["cwd", "~/a"],
    );
    const blank = fc.constantFrom("", " ", "\t ");
    const spelling = fc.tuple(
      fc.constantFrom("#", "//", "--", ";"),
      blank,
      fc.constantFrom("=", ":"),
      fc.constantFrom("", '"', "'"),
      fc.constantFrom("-", "_"),
    );
    await fc.assert(
      fc.property(sample, spelling, fc.boolean(), ([name, text], [mark, gap, separator, quote, dash], isLoud) => {
        const typed = (isLoud ? name.toUpperCase() : name).replaceAll("-", dash);
        const line = `${mark}${gap}cronmon:${gap}${typed}${gap}${separator}${gap}${quote}${text}${quote}${gap}`;
        expect(parseDirectives(line)).toEqual(parse(`${name} = ${text}`));
      }),
    );
  });

  test("a variable that add accepts reads back as it was given", async () => {
    await fc.assert(
      fc.property(value, (text) => {
        let script = "";
        try {
          script = composeScript(["true"], "/", [["env", `A=${text}`]]);
        } catch (error) {
          expect(error.message).toStartWith("--env: ");
          return;
        }
        expect(parseDirectives(script).settings.env).toEqual([["A", text]]);
      }),
      { numRuns: 2000 },
    );
  });
});
