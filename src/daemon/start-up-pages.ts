import { releasePages } from "../../native";
import { readProcFile } from "../process/proc";

const READ_ONLY_FILE = /^([\da-f]+)-([\da-f]+) r-[x-]p \S+ \S+ [1-9]/;

/**
 * Most of the code that a start runs is never run again, yet it stays resident, and hosts that ration memory count
 * it. This lets go of every mapping that is an unchanged view of a file.
 */
export function releaseStartUpPages(): void {
  for (const mapping of (readProcFile(process.pid, "smaps") ?? "").split(/^(?=[\da-f]+-)/m)) {
    const [, start, end] = READ_ONLY_FILE.exec(mapping) ?? [];
    const isUnchanged = /^Anonymous: +0 kB$/m.test(mapping) && /^Swap: +0 kB$/m.test(mapping);
    if (start && end && isUnchanged) releasePages(BigInt(`0x${start}`), BigInt(`0x${end}`));
  }
}
