import { mkdirSync } from "node:fs";

/** A mount namespace of the box's own, so that nothing mounted shows outside it or outlasts it. Needs root. */
export async function privateMounts(box) {
  const holder = box.spawn(["unshare", "--mount", "sh", "-c", "echo ready; exec sleep 1000"], { keepsRoot: true });
  await box.until(() => holder.out);
  const wrapper = ["/usr/bin/nsenter", `--target=${holder.pid}`, "--mount", `--wdns=${box.home}`];
  const asRoot = (line) => box.sh(line, { wrapper, keepsRoot: true });
  return {
    wrapper,
    asRoot,
    /** The path by which the test reaches a file inside. */
    outside: (path) => `/proc/${holder.pid}/root${box.path(path)}`,
    tmpfs(path, options) {
      mkdirSync(box.path(path), { recursive: true });
      return asRoot(`mount -t tmpfs -o uid=${box.uid},mode=755,${options} tmpfs '${box.path(path)}'`);
    },
  };
}

/** Moves the box's journal onto a small file system of its own. */
export async function smallDisk(box) {
  const mounts = await privateMounts(box);
  await mounts.tmpfs("disk", "size=512k");
  const flags = ["-j", box.path("disk/journal.json")];
  box.journal = mounts.outside("disk/journal.json");
  box.state = `${box.journal}.d`;
  return {
    ...mounts,
    supervise: () => box.spawn(["cronmon", ...flags], { wrapper: mounts.wrapper }),
    cli: (...words) => box.run(["cronmon", ...flags, ...words], { wrapper: mounts.wrapper }),
    fill: () => mounts.asRoot("head -c 1M /dev/zero > disk/filler || true"),
    free: () => mounts.asRoot("rm disk/filler"),
  };
}
