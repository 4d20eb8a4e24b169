/** A kernel and a root file system in memory for a virtual machine, from Debian's packages. */
import { cpSync, existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { $ } from "bun";
import { requireCommands, unpackedPackages } from "../../.ci/debian";
import { muslRoot } from "../../.ci/musl";
import { PROJECT } from "../support/box";
import { scratchFolder } from "../support/scratch";

const MODULES = ["virtio_pci", "virtio_blk", "virtio_net", "crc32c_generic", "ext4"];
const NFS_MODULES = ["nfsd", "nfsv3", "nfsv4"];
const PROGRAMS = [
  "cron",
  "crontab",
  "flock",
  "pam_permit.so",
  "libgcc_s.so.1",
  "libstdc++.so.6",
  "libpthread.so.0",
  "libdl.so.2",
  "libm.so.6",
];
const NFS_PROGRAMS = [
  "rpcbind",
  "rpc.nfsd",
  "rpc.mountd",
  "rpc.statd",
  "exportfs",
  "mount.nfs",
  "netconfig",
  "protocols",
  "services",
  "rpc",
];

/** Takes a command at a time from the console, and answers with its output and its exit code. */
const INIT = `#!/bin/busybox sh
/bin/busybox --install -s /applets
export PATH=/usr/sbin:/usr/bin:/sbin:/bin:/applets
for applet in /applets/*; do [ -e "/usr/bin/\${applet##*/}" ] || ln -s /bin/busybox "/usr/bin/\${applet##*/}"; done
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev; mount -t tmpfs tmp /tmp
ln -s /proc/self/fd /dev/fd
for module in $(cat /modules/order); do insmod /modules/$module; done
ip link set lo up
stty -echo -onlcr
echo @@ready
while read -r command; do
  echo "$command" | base64 -d > /run/command
  sh -e /run/command < /dev/null > /run/output 2>&1
  code=$?
  cat /run/output; rm /run/output
  echo "@@exit $code"
done
`;

const FILES = {
  init: INIT,
  "etc/passwd":
    "root:x:0:0::/root:/bin/sh\nuser:x:1000:1000::/home/user:/bin/sh\n_rpc:x:100:65534::/run/rpcbind:/bin/false\nnobody:x:65534:65534::/:/bin/false\n",
  "etc/group": "root:x:0:\ncrontab:x:101:\nuser:x:1000:\nnogroup:x:65534:\n",
  "etc/hosts": "127.0.0.1 localhost\n",
  "etc/shells": "/bin/sh\n",
  "etc/nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",
  "etc/pam.d/cron": ["account", "auth", "session"].map((kind) => `${kind} required pam_permit.so\n`).join(""),
};

/** Copies files to where Debian has them, with the libraries that they need. */
async function copyWithLibraries(debian, root, names) {
  const all = (
    await $`find . -name share -prune -o -name modules -prune -o -name init.d -prune -o -name default -prune -o -name pam.d -prune -o -xtype f -print`
      .cwd(debian)
      .text()
  ).split("\n");
  const wanted = new Set(names);
  for (const name of wanted) {
    const paths = all.filter(
      (path) =>
        path.endsWith(`/${name}`) &&
        !path.includes("musl") &&
        (!path.startsWith("./etc") || /^(netconfig|protocols|services|rpc)$/.test(name)),
    );
    if (paths.length === 0) throw new Error(`Debian's packages have no ${name}`);
    for (const path of paths) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      await $`cp -L ${join(debian, path)} ${join(root, path)}`;
      const needs = await $`readelf -dl ${join(root, path)}`.nothrow().quiet().text();
      for (const [, library] of needs.matchAll(/(?:Shared library: \[|interpreter: \S*\/)([^\]]+)\]/g))
        wanted.add(library);
    }
  }
}

async function copyModules(debian, root, names) {
  const [version] = readdirSync(join(debian, "lib", "modules"));
  if (!existsSync(join(debian, "lib", "modules", version, "modules.dep")))
    await $`/sbin/depmod -b ${debian} ${version}`;
  const plan = await $`/sbin/modprobe -C /dev/null -d ${debian} -S ${version} --show-depends -a ${names}`.text();
  const paths = [...new Set([...plan.matchAll(/^insmod (\S+)/gm)].map(([, path]) => path))].filter(
    (path) => !path.includes("intel"),
  );
  await $`mkdir ${root}/modules && cp ${paths} ${root}/modules`;
  writeFileSync(join(root, "modules", "order"), paths.map((path) => path.split("/").at(-1)).join("\n"));
  return join(debian, "boot", `vmlinuz-${version}`);
}

/** The release's files for that CPU and C library are in /release. */
export async function buildImage(cpu, library, { hasNfs = false } = {}) {
  await requireCommands({
    [`qemu-system-${cpu.gnu}`]: cpu.name === "x64" ? "qemu-system-x86" : "qemu-system-arm",
    cpio: "cpio",
    depmod: "kmod",
    readelf: "binutils",
    "mkfs.ext4": "e2fsprogs",
  });
  const packages = [
    `linux-image-${cpu.debian}`,
    "busybox-static",
    "cron",
    "util-linux",
    "libstdc++6",
    ...(cpu.name === "x64" ? ["nfs-kernel-server"] : []),
  ];
  const [debian, folder] = [await unpackedPackages(cpu, packages), scratchFolder()];
  const root = join(folder, "root");
  const folders =
    "applets bin dev etc/pam.d etc/cron.d home lib64 proc release root run sys tmp usr/bin var/spool/cron var/lib/nfs".split(
      " ",
    );
  await $`mkdir -p ${folders.map((name) => join(root, name))}`;
  await copyWithLibraries(debian, root, [...PROGRAMS, ...(hasNfs ? NFS_PROGRAMS : [])]);
  await $`cp ${debian}/bin/busybox ${root}/bin/ && ln -s busybox ${root}/bin/sh && ln -s ../run ${root}/var/run`;
  const loader = cpu.name === "x64" ? "lib64/ld-linux-x86-64.so.2" : "lib/ld-linux-aarch64.so.1";
  await $`ln -sf /lib/${cpu.gnu}-linux-gnu/${loader.split("/")[1]} ${join(root, loader)}`;
  if (library === "musl") cpSync(await muslRoot(cpu), root, { recursive: true });
  const kernel = await copyModules(debian, root, [...MODULES, ...(hasNfs ? NFS_MODULES : [])]);
  for (const [name, content] of Object.entries(FILES))
    writeFileSync(join(root, name), content, { mode: name === "init" ? 0o755 : 0o644 });
  const release = join(PROJECT, "dist", "release");
  for (const file of readdirSync(release).filter(
    (name) => name === "SHA256SUMS" || name.endsWith(`-${cpu.name}-${library}.xz`),
  )) {
    cpSync(join(release, file), join(root, "release", file));
  }
  const initrd = join(folder, "initrd");
  await $`sh -c ${'find . | cpio --quiet -o -H newc -R 0:0 > "$0"'} ${initrd}`.cwd(root);
  return { cpu, kernel, initrd };
}

export async function emptyDisk() {
  const path = join(scratchFolder(), "disk");
  await $`truncate -s 400M ${path} && /sbin/mkfs.ext4 -q ${path}`;
  return path;
}
