/** Finds the last frame of a progress bar, which redraws itself on one line after each carriage return. */

const RETURN = 13;
const ESCAPE = "\x1b";
/** Codes that erase the line, or hide and show the cursor. */
const REDRAWING = new RegExp(`${ESCAPE}\\[(?:[012]?K|\\?25[hl])`, "g");

/** What a terminal would be showing of the line in the end. */
export function newestFrame(line: Buffer): Buffer {
  if (!line.includes(RETURN)) return line;
  for (let end = line.length; end > 0; ) {
    const start = line.lastIndexOf(RETURN, end - 1) + 1;
    const frame = line.toString("latin1", start, end).replace(REDRAWING, "");
    if (/[^ ]/.test(Bun.stripANSI(frame))) return Buffer.from(frame, "latin1");
    end = start - 1;
  }
  return Buffer.alloc(0);
}
