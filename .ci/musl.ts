import { join } from "node:path";
import { $ } from "bun";
import { type Cpu, cached, requireCommands, unpackedPackages } from "./debian";

export const runtimeOf = (cpu: Cpu): Promise<string> => unpackedPackages(cpu, ["libc6", "libstdc++6", "musl"]);

/** A root folder that runs programs built for musl. Debian has no libstdc++ for it, so its own is adapted. */
export function muslRoot(cpu: Cpu): Promise<string> {
  return cached(`musl-${cpu.name}`, async (root) => {
    const compiler = `${cpu.gnu}-linux-gnu-gcc`;
    await requireCommands({
      patchelf: "patchelf",
      [compiler]: cpu.name === process.arch ? "gcc" : `gcc-${cpu.gnu.replace("_", "-")}-linux-gnu`,
    });
    const [debian, libraries] = [await runtimeOf(cpu), join(root, "usr", "local", "musl")];
    const original = (pattern: string): string =>
      join(debian, [...new Bun.Glob(`**/${pattern}`).scanSync(debian)][0] ?? pattern);
    await $`mkdir -p ${root}/lib ${root}/etc ${libraries}`;
    await $`cp ${original("*-linux-musl/libc.so")} ${root}/lib/ld-musl-${cpu.gnu}.so.1`;
    await $`echo /usr/local/musl > ${root}/etc/ld-musl-${cpu.gnu}.path`;
    await $`${compiler} -shared -fPIC -nostdlib -ffreestanding ${join(import.meta.dir, "musl-shim.c")} -o ${libraries}/shim.so`;
    for (const [name, pattern] of Object.entries({
      "libstdc++.so.6": "libstdc++.so.6.*[0-9]",
      "libgcc_s.so.1": "libgcc_s.so.1",
    })) {
      const loaders = ["ld-linux-x86-64.so.2", "ld-linux-aarch64.so.1"].flatMap((loader) => [
        "--remove-needed",
        loader,
      ]);
      await $`cp ${original(pattern)} ${libraries}/${name} && patchelf ${loaders} ${libraries}/${name} && patchelf --add-needed shim.so ${libraries}/${name}`;
    }
  });
}
