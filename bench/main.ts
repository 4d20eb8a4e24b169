/** `bun run bench [peers] [turns] [commands] [scale] [soak] [web] [deploy] [COUNT...] [CONTENDER...]` prints the tables of docs/benchmarks.md. */
import { cpus, release } from "node:os";
import { timeCommands } from "./commands";
import { buildLastRelease, CONTENDERS } from "./contenders";
import { compareDeploys } from "./deploy";
import { comparePeers } from "./peers";
import { compareScales } from "./scale";
import { soak } from "./soak";
import { compareInTurns } from "./turns";
import { timeWeb } from "./web";

const words = process.argv.slice(2);
const counts = words.map(Number).filter((count) => count > 1);
const names = words.filter((word) => CONTENDERS.some(({ name }) => name === word));
const PARTS: Record<string, () => Promise<void>> = {
  peers: () => comparePeers(counts.length > 0 ? counts : [10, 100, 1000], names),
  turns: compareInTurns,
  commands: timeCommands,
  scale: compareScales,
  soak,
  web: timeWeb,
  deploy: compareDeploys,
};
const chosen = words.filter((word) => Object.hasOwn(PARTS, word));

if (counts.length + names.length + chosen.length < words.length) {
  const known = [...Object.keys(PARTS), ...CONTENDERS.map(({ name }) => name)];
  console.error(`bench takes numbers of services, and any of: ${known.join(", ")}`);
  process.exit(2);
}
await buildLastRelease();
console.log(`${cpus().length} cores of ${cpus()[0]?.model}, Linux ${release()}, Bun ${Bun.version}`);
for (const part of chosen.length > 0 ? chosen : ["peers", "commands"]) await PARTS[part]?.();
