/** Debian's packages for any CPU, unpacked beside the project. The machine's own apt is left as it is. */
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { $ } from "bun";

export const CACHE: string = join(import.meta.dir, "..", ".cache");

export interface Cpu {
  /** As Bun, npm and the release's files name it. */
  readonly name: "x64" | "arm64";
  readonly debian: string;
  readonly gnu: string;
}

export const CPUS: readonly Cpu[] = [
  { name: "x64", debian: "amd64", gnu: "x86_64" },
  { name: "arm64", debian: "arm64", gnu: "aarch64" },
];

/** Makes a folder once, and whole or not at all. */
export async function cached(name: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const [folder, draft] = [join(CACHE, name), join(CACHE, `${name}.draft`)];
  if (existsSync(folder)) return folder;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  await fill(draft);
  renameSync(draft, folder);
  return folder;
}

function aptOptions({ debian }: Cpu, state: string): string[] {
  const options = {
    "Dir::State": state,
    "Dir::State::status": join(state, "status"),
    "Dir::Cache": state,
    "APT::Architecture": debian,
    "APT::Architectures": debian,
    "APT::Sandbox::User": "root",
    "Debug::NoLocking": "true",
  };
  return Object.entries(options).flatMap(([name, value]) => ["-o", `${name}=${value}`]);
}

/** A root folder with these packages and all that they depend on. None of their scripts is run. */
export function unpackedPackages(cpu: Cpu, packages: readonly string[]): Promise<string> {
  return cached(`debian-${cpu.name}-${Bun.hash(packages.join()).toString(16)}`, async (root) => {
    const state = join(CACHE, `apt-${cpu.name}`);
    const archives = join(state, "archives");
    rmSync(archives, { recursive: true, force: true });
    for (const folder of ["lists", "archives"]) mkdirSync(join(state, folder, "partial"), { recursive: true });
    writeFileSync(join(state, "status"), "");
    // A source that has nothing for this CPU fails, and the others serve.
    await $`apt-get ${aptOptions(cpu, state)} -qq update`.quiet().nothrow();
    await $`apt-get ${aptOptions(cpu, state)} -qq --download-only --no-install-recommends install ${packages}`.quiet();
    for (const file of readdirSync(archives).filter((name) => name.endsWith(".deb")))
      await $`dpkg-deb -x ${join(archives, file)} ${root}`;
    rmSync(archives, { recursive: true });
  });
}

/** Installs the packages of those commands that are missing. */
export async function requireCommands(packageOf: Record<string, string>): Promise<void> {
  const missing = Object.entries(packageOf).flatMap(([command, name]) =>
    Bun.which(command, { PATH: `${process.env.PATH}:/usr/sbin:/sbin` }) ? [] : name,
  );
  if (missing.length === 0) return;
  const asRoot = process.getuid?.() === 0 ? ["env"] : ["sudo", "env"];
  console.log(`Installing ${missing.join(" ")}`);
  await $`${asRoot} apt-get update -qq && ${asRoot} DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends ${missing}`;
}
