/** Shell-like patterns for the names of services. */

export const isPattern = (word: string): boolean => /[*?[]/.test(word);

/** The names that a word stands for: itself if there is one of that name, and otherwise those that it matches, as in a shell. */
export function matchNames(word: string, names: readonly string[]): string[] {
  if (names.includes(word)) return [word];
  const glob = isPattern(word) ? new Bun.Glob(word.replace(/[{}\\]|^!/g, "\\$&")) : undefined;
  return names.filter((name) => glob?.match(name)).sort();
}
