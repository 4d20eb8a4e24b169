/** Tells why a binary cannot run on this machine. */
import { existsSync, readdirSync } from "node:fs";
import { attempt } from "../base/errors";

const MACHINES = new Map([
  [0x03, "x86"],
  [0x08, "MIPS"],
  [0x14, "PowerPC"],
  [0x15, "PowerPC 64"],
  [0x16, "s390"],
  [0x28, "32-bit ARM"],
  [0x3e, "x86-64"],
  [0xb7, "arm64"],
  [0xf3, "RISC-V"],
]);
const NATIVE_MACHINES = process.arch === "arm64" ? [0xb7, 0x28] : [0x3e, 0x03];
const PT_INTERP = 3;

export const isElf = (head: Buffer): boolean => head.toString("latin1", 0, 4) === "\x7fELF";

function hasEmulatorFor(machine: string): boolean {
  const name = { arm64: "aarch64", "x86-64": "x86_64", "32-bit ARM": "arm", "RISC-V": "riscv64" }[machine];
  return attempt(() => readdirSync("/proc/sys/fs/binfmt_misc").includes(`qemu-${name}`)) ?? false;
}

/** The dynamic loader that a 64-bit, little-endian program asks for. */
function loaderOf(head: Buffer): string | undefined {
  if (head[4] !== 2) return undefined;
  const table = Number(head.readBigUInt64LE(0x20));
  for (let index = 0; index < head.readUInt16LE(0x38); index++) {
    const entry = table + index * head.readUInt16LE(0x36);
    if (head.readUInt32LE(entry) !== PT_INTERP) continue;
    const start = Number(head.readBigUInt64LE(entry + 8));
    const end = start + Number(head.readBigUInt64LE(entry + 32)) - 1;
    return end <= head.length ? head.toString("utf8", start, end) : undefined;
  }
  return undefined;
}

/** Why this machine cannot run the program, if it cannot. */
export function elfProblem(head: Buffer): string | undefined {
  if (head.length < 52) return "it is a binary that is incomplete; download or copy it again";
  const code = head[5] === 2 ? head.readUInt16BE(0x12) : head.readUInt16LE(0x12);
  if (!NATIVE_MACHINES.includes(code)) {
    const machine = MACHINES.get(code) ?? `type ${code}`;
    const native = MACHINES.get(NATIVE_MACHINES[0] ?? 0);
    return hasEmulatorFor(machine)
      ? undefined
      : `it is a binary for another CPU (${machine}); get the build for ${native}`;
  }
  const loader = attempt(() => loaderOf(head));
  return loader === undefined || existsSync(loader)
    ? undefined
    : `it is a binary that needs the loader ${loader}, which is missing; get the build for this system's C library`;
}

export function foreignBinaryProblem(head: Buffer): string {
  const magic = head.toString("hex", 0, 4);
  if (magic.startsWith("4d5a")) return "it is a Windows program; get the build for Linux";
  if (["cffaedfe", "cefaedfe", "cafebabe"].includes(magic)) return "it is a macOS program; get the build for Linux";
  return "it is neither a Linux program nor a text file; if it is an archive, unpack it";
}
