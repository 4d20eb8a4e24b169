/** A supervisord configuration, with the files that it includes. */
import { dirname, resolve } from "node:path";
import { attempt, describeError } from "../../base/errors";
import { canonicalPath } from "../../base/files";
import { isPattern } from "../../base/patterns";
import { checkCount, type Finding, isSkipped, type Skipped } from "../program";
import { at, readSource, SourceError, type SourceFile } from "../source-file";
import { expand, parseIni, type Section } from "./ini";
import { expansionsFor, programsOf } from "./section";

const MOST_FILES = 2000;

class IncludeLoop extends SourceError {}

function filesMatching(pattern: string): string[] {
  if (!isPattern(pattern)) return [pattern];
  // As in Python, ** goes no deeper than *.
  const glob = new Bun.Glob(pattern.replace(/\*+/g, "*").replace(/[{}]/g, "\\$&"));
  return attempt(() => [...glob.scanSync({ absolute: true, followSymlinks: true })].sort()) ?? [];
}

/** `chain` holds the files that led here, and `seen` all that have been read. */
function* withIncludes(file: SourceFile, chain: readonly string[], seen: Set<string>): Generator<Section | Skipped> {
  const sections = parseIni(file);
  yield* sections;
  const own = canonicalPath(file.path);
  const files = sections.findLast(({ name }) => name === "include")?.settings.get("files");
  if (!files) return;
  for (const pattern of at(files, () => expand(files.value, expansionsFor(file.path)))
    .split(/\s+/)
    .filter(Boolean)) {
    for (const path of filesMatching(resolve(dirname(file.path), pattern))) {
      const real = canonicalPath(path);
      if (real === own && isPattern(pattern)) continue;
      if (real === own || chain.includes(real)) throw new IncludeLoop(files, `including ${path} makes a loop`);
      if (seen.has(real)) continue;
      if (seen.add(real).size > MOST_FILES) throw new IncludeLoop(files, `it includes over ${MOST_FILES} files`);
      try {
        yield* withIncludes(readSource(path), [...chain, own], seen);
      } catch (error) {
        if (error instanceof IncludeLoop) throw error;
        yield { source: path, reason: describeError(error) };
      }
    }
  }
}

export function readSupervisord(file: SourceFile): Finding[] {
  const parts = [...withIncludes(file, [], new Set())];
  const sections = new Map<string, Section>();
  for (const part of parts) {
    if (isSkipped(part)) continue;
    const earlier = sections.get(part.name);
    sections.set(part.name, {
      ...(earlier ?? part),
      settings: new Map([...(earlier?.settings ?? []), ...part.settings]),
    });
  }
  checkCount(sections.size);
  const findingsOf = (section: Section): Finding[] => {
    if (/^(eventlistener|fcgi-program):/.test(section.name))
      return [{ source: `${section.path} [${section.name}]`, reason: "it works only with supervisord itself" }];
    return section.name.startsWith("program:") ? programsOf(section, sections) : [];
  };
  let count = 0;
  const byFile = [...Map.groupBy(sections.values(), ({ path }) => path)].flatMap(([source, some]): Finding[] => {
    try {
      return some.flatMap((section) => {
        const findings = findingsOf(section);
        count += findings.length;
        checkCount(count);
        return findings;
      });
    } catch (error) {
      return [{ source, reason: describeError(error) }];
    }
  });
  return [...parts.filter(isSkipped), ...byFile];
}
