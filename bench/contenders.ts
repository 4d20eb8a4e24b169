/** How each supervisor is set up to run the same scripts, with their output captured and rotated at 10 MiB. */
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";

const PROJECT = resolve(import.meta.dir, "..");
const CRONMON = join(PROJECT, "dist", "cronmon");
const LAST_RELEASE = join(PROJECT, ".cache", "bench-1.1.0", "cronmon");

export interface Setup {
  readonly launch: string[];
  readonly env?: Record<string, string>;
  readonly status?: string[];
  /** Its topmost process, if that is not the one that was launched. */
  daemonPid?(): number;
  logOf(name: string): string;
}

export interface Contender {
  readonly name: string;
  readonly needs: readonly string[];
  /** `scripts` are the paths of the services, all in `folder/scripts`. */
  setUp(folder: string, scripts: readonly string[]): Setup;
}

/** The layout that runit and s6 share: a folder for each service, with a logger in it. */
function serviceFolders(folder: string, scripts: readonly string[], logger: string): string[] {
  return scripts.map((script) => {
    const service = join(folder, "service", basename(script));
    mkdirSync(join(service, "log", "main"), { recursive: true });
    symlinkSync(script, join(service, "run"));
    writeFileSync(join(service, "log", "main", "config"), "s10485760\nn3\n");
    writeFileSync(join(service, "log", "run"), `#!/bin/sh\nexec ${logger} ./main\n`, { mode: 0o755 });
    return service;
  });
}

const currentLog = (folder: string) => (name: string) => join(folder, "service", name, "log", "main", "current");

const commandFor =
  (binary: string) =>
  (folder: string, ...words: string[]): string[] => [
    binary,
    ...["-j", join(folder, "journal.json"), "-s", join(folder, "scripts")],
    ...words,
  ];

export const cronmonCommand = commandFor(CRONMON);
export const lastReleaseCommand = commandFor(LAST_RELEASE);

function cronmonAt(name: string, binary: string): Contender {
  return {
    name,
    needs: [binary],
    setUp: (folder) => ({
      launch: commandFor(binary)(folder),
      status: commandFor(binary)(folder, "status"),
      logOf: (service) => join(folder, "journal.json.d", "logs", `${service}.log`),
    }),
  };
}

export const cronmon = cronmonAt("cronmon", CRONMON);
export const lastRelease = cronmonAt("1.1.0", LAST_RELEASE);

export async function buildLastRelease(): Promise<void> {
  if (existsSync(LAST_RELEASE)) return;
  const source = dirname(LAST_RELEASE);
  mkdirSync(source, { recursive: true });
  await Bun.$`git -C ${PROJECT} archive 5df8566 | tar x -C ${source} && cd ${source} && ${process.execPath} src/build.ts cronmon`.quiet();
}

export const CONTENDERS: readonly Contender[] = [
  cronmon,
  lastRelease,
  {
    name: "runit",
    needs: ["runsvdir", "svlogd", "sv"],
    setUp: (folder, scripts) => ({
      launch: ["runsvdir", join(folder, "service")],
      status: ["sv", "status", ...serviceFolders(folder, scripts, "svlogd -ttt")],
      logOf: currentLog(folder),
    }),
  },
  {
    name: "s6",
    needs: ["s6-svscan", "s6-log"],
    setUp(folder, scripts) {
      serviceFolders(folder, scripts, "s6-log n3 s10485760 T");
      return { launch: ["s6-svscan", "-c", "4096", join(folder, "service")], logOf: currentLog(folder) };
    },
  },
  {
    name: "supervisord",
    needs: ["supervisord", "supervisorctl"],
    setUp(folder, scripts) {
      const config = join(folder, "supervisord.conf");
      const logOf = (name: string): string => join(folder, `${name}.log`);
      const programs = scripts.map(
        (script) => `[program:${basename(script)}]\ncommand=${script}\nautorestart=true\nredirect_stderr=true
stdout_logfile=${logOf(basename(script))}\nstdout_logfile_maxbytes=10MB\nstdout_logfile_backups=3`,
      );
      const sections = [
        `[supervisord]\nnodaemon=true\nsilent=true\nlogfile=${folder}/supervisord.log\npidfile=${folder}/pid`,
        `[unix_http_server]\nfile=${folder}/socket`,
        `[supervisorctl]\nserverurl=unix://${folder}/socket`,
        "[rpcinterface:supervisor]\nsupervisor.rpcinterface_factory=supervisor.rpcinterface:make_main_rpcinterface",
      ];
      writeFileSync(config, [...sections, ...programs].join("\n"));
      return { launch: ["supervisord", "-c", config], status: ["supervisorctl", "-c", config, "status"], logOf };
    },
  },
  {
    name: "pm2",
    needs: ["pm2"],
    setUp(folder, scripts) {
      const config = join(folder, "apps.json");
      const logOf = (name: string): string => join(folder, `${name}.log`);
      const apps = scripts.map((script) => {
        const name = basename(script);
        return { name, script, interpreter: "none", time: true, out_file: logOf(name), merge_logs: true };
      });
      writeFileSync(config, JSON.stringify({ apps }));
      return {
        launch: ["pm2", "start", config],
        env: { PM2_HOME: join(folder, "pm2"), PM2_DISABLE_VERSION_CHECK: "1", PM2_DISCRETE_MODE: "true" },
        status: ["pm2", "list"],
        daemonPid: () => Number(readFileSync(join(folder, "pm2", "pm2.pid"), "utf8")),
        logOf,
      };
    },
  },
];
