import { afterAll } from "bun:test";
import * as fc from "fast-check";
import { killAllTagged } from "./processes";
import { removeScratch } from "./scratch";

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 300) });
afterAll(async () => {
  // A test that timed out has not disposed of its box.
  await killAllTagged();
  removeScratch();
});
