import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "./box";
import { freePort } from "./ports";

const read = (page) => readFileSync(join(PROJECT, page), "utf8");

/** The text under a `##` heading, if the page has that heading. */
export function sectionOf(page, heading) {
  return read(page)
    .split(/^## /m)
    .find((one) => one.startsWith(`${heading}\n`));
}

/** What a link to a page may have after its `#`, by GitHub's rules. A comment in a code block is no heading. */
export function anchorsOf(page) {
  const prose = read(page).replace(/^```[\s\S]*?^```$/gm, "");
  return [...prose.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

/** A page's code blocks; `file` is the name in the line above, for one that is to be saved. */
export function blocksOf(page, section = undefined) {
  const part = section ? sectionOf(page, section) : read(page);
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
