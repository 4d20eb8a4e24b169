import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "./box";
import { freePort } from "./ports";

/** A page's code blocks; `file` is the name in the line above, for one that is to be saved. */
export function blocksOf(page, section = undefined) {
  const text = readFileSync(join(PROJECT, page), "utf8");
  const part = section ? text.split(/^## /m).find((one) => one.startsWith(`${section}\n`)) : text;
  const blocks = part.matchAll(/(?:^`scripts\/(.+)`:\n\n)?^```(\w+)\n([\s\S]*?)^```$/gm);
  return [...blocks].map(([, file, language, code]) => ({ file, language, code }));
}

/** Gives a function that puts a free port in the place of each that the manual uses, the same one each time. */
export function portReplacer() {
  const ports = new Map();
  return (text) =>
    text.replace(/\b(8080|6379|800[1-3])\b/g, (port) => {
      if (!ports.has(port)) ports.set(port, freePort());
      return ports.get(port);
    });
}
