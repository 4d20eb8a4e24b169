/**
 * `bun run release [x64-glibc ...]` builds the binaries into dist/release. `--aot` cannot cross-compile, so each is built
 * by its own Bun, under qemu-user where this machine cannot run that.
 */
import { cpSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { $ } from "bun";
import { version } from "../package.json";
import { COMPILER_FLAGS } from "../src/compiler-flags";
import { CACHE, CPUS, type Cpu, cached, requireCommands } from "./debian";
import { muslRoot, runtimeOf } from "./musl";

const PROJECT = join(import.meta.dir, "..");
const OUTPUT = join(PROJECT, "dist", "release");
const SOURCES = ["package.json", "bun.lock", "bunfig.toml", "tsconfig.json", "native.ts", "src"];

type Library = "glibc" | "musl";

const TARGETS = CPUS.flatMap((cpu) =>
  (["glibc", "musl"] as const).map((library) => ({ name: `${cpu.name}-${library}`, cpu, library })),
);

/** The command that runs the target's Bun here. */
async function bunFor(cpu: Cpu, library: Library): Promise<string[]> {
  const name = `bun-linux-${cpu.name === "x64" ? "x64" : "aarch64"}${library === "musl" ? "-musl" : ""}`;
  const folder = await cached(`${name}-${Bun.version}`, async (into) => {
    await $`npm pack --silent @oven/${name}@${Bun.version} && tar xzf *.tgz --strip-components=1 && rm *.tgz`
      .cwd(into)
      .quiet();
  });
  const bun = join(folder, "bin", "bun");
  if (cpu.name === process.arch && library === "glibc") return [bun];
  await requireCommands({ [`qemu-${cpu.gnu}`]: "qemu-user" });
  const root = library === "musl" ? await muslRoot(cpu) : await runtimeOf(cpu);
  return [`qemu-${cpu.gnu}`, "-L", root, bun];
}

async function build({ name, cpu, library }: (typeof TARGETS)[number]): Promise<void> {
  const folder = join(CACHE, `build-${name}`);
  const file = `cronmon-${version}-linux-${name}`;
  rmSync(folder, { recursive: true, force: true });
  for (const source of SOURCES) cpSync(join(PROJECT, source), join(folder, source), { recursive: true });
  // The binary embeds whichever of the watcher's addons are installed.
  await $`${process.execPath} install --frozen-lockfile --silent --os=linux --cpu=${cpu.name} --libc=${library}`.cwd(
    folder,
  );
  await $`${await bunFor(cpu, library)} build ${COMPILER_FLAGS} src/main.ts --outfile ${file}`.cwd(folder).quiet();
  await $`xz --threads=0 --stdout ${join(folder, file)} > ${join(OUTPUT, `${file}.xz`)}`;
  rmSync(folder, { recursive: true });
  console.log(`built ${join(OUTPUT, file)}.xz`);
}

const asked = process.argv.slice(2);
const chosen = TARGETS.filter(({ name }) => asked.length === 0 || asked.includes(name));
if (chosen.length < asked.length) throw new Error(`the targets are ${TARGETS.map(({ name }) => name).join(", ")}`);
await requireCommands({ xz: "xz-utils" });
if (asked.length === 0) rmSync(OUTPUT, { recursive: true, force: true });
mkdirSync(OUTPUT, { recursive: true });
for (const target of chosen) await build(target);
cpSync(join(PROJECT, "docs", "cronmon.1"), join(OUTPUT, "cronmon.1"));
await $`sha256sum ${readdirSync(OUTPUT)
  .filter((file) => file !== "SHA256SUMS")
  .sort()} > SHA256SUMS`.cwd(OUTPUT);
