/** What is kept of a script's text, to compare it with later ones. */
import { splitOpening } from "./directives";

const MOST_WORDS = 24;

export interface Fingerprint {
  /** Equal for scripts that differ only in opening comments and blank lines. Undefined if the whole text is unknown. */
  readonly code: number | undefined;
  /** The lowest hashes of the words in its code, which are a fair sample of them. None for a binary. */
  readonly words: readonly number[];
}

export const NO_FINGERPRINT: Fingerprint = { code: undefined, words: [] };

export function fingerprintOf(text: string, isWhole: boolean): Fingerprint {
  const { opening, code } = splitOpening(text);
  const lines = code.filter((line) => line.trim() !== "");
  const words = new Set(lines.flatMap((line) => line.replace(/(^|\s)#.*/, "").match(/[\p{L}\p{N}_./-]{2,}/gu) ?? []));
  const hashes = Uint32Array.from(words, (word) => Bun.hash.crc32(word)).sort();
  const shebang = opening[0]?.startsWith("#!") ? opening[0] : "";
  return {
    code: isWhole && text !== "" ? Bun.hash.crc32([shebang, ...lines].join("\n")) : undefined,
    words: [...hashes.subarray(0, MOST_WORDS)],
  };
}

/** Whether one could be an edit of the other: they share more than half of their words, or both are binaries. */
export function isSimilar(a: readonly number[], b: readonly number[]): boolean {
  const sample = [...new Set([...a, ...b])].sort((x, y) => x - y).slice(0, MOST_WORDS);
  const shared = sample.filter((word) => a.includes(word) && b.includes(word));
  return sample.length === 0 || shared.length * 2 > sample.length;
}
