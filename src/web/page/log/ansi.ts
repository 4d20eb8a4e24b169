/** Splits a line of output into stretches of one style. Every escape code but those for styles is dropped. */

export interface Style {
  readonly colour?: string | undefined;
  readonly background?: string | undefined;
  readonly isBold?: boolean;
  readonly isDim?: boolean;
  readonly isItalic?: boolean;
  readonly isUnderlined?: boolean;
}

export interface Stretch {
  readonly text: string;
  readonly style: Style;
}

const [ESCAPE, BELL] = ["\x1b", "\x07"];
const CODE = new RegExp(
  `${ESCAPE}(?:\\[([0-?]*)[ -/]*([@-~])|\\][^${BELL}${ESCAPE}]*(?:${BELL}|${ESCAPE}\\\\)?|[ -/]*[0-~])|[^\\P{Cc}\\t\\n]`,
  "gu",
);

/** All are light enough to be read on the log's dark ground, black too. */
const PALETTE = ["#9aa3b5", "#ff8585", "#6fdc96", "#f2cf66", "#85b4ff", "#e2a0ff", "#66d9e8", "#e6e9f0"];
const LEAST_BRIGHTNESS = 150;

function readable([red = 0, green = 0, blue = 0]: readonly number[]): string {
  const brightness = 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  const lift = Math.max(0, (LEAST_BRIGHTNESS - brightness) / (256 - Math.min(255, brightness)));
  return `rgb(${[red, green, blue].map((part) => Math.round(part + (255 - part) * lift)).join(" ")})`;
}

function colourOfNumber(number: number): string | undefined {
  if (number < 16) return PALETTE[number % 8];
  if (number >= 232) return readable(Array(3).fill(8 + 10 * (number - 232)));
  return readable(
    [36, 6, 1].map((weight) => Math.floor((number - 16) / weight) % 6).map((level) => level && 55 + 40 * level),
  );
}

const SWITCHES: Readonly<Record<number, Style>> = {
  1: { isBold: true },
  2: { isDim: true },
  3: { isItalic: true },
  4: { isUnderlined: true },
  22: { isBold: false, isDim: false },
  23: { isItalic: false },
  24: { isUnderlined: false },
  39: { colour: undefined },
  49: { background: undefined },
};

function restyled(old: Style, parameters: string): Style {
  const numbers = parameters.replace("2::", "2:").split(/[;:]/).map(Number);
  let style = old;
  for (let code = numbers.shift(); code !== undefined; code = numbers.shift()) {
    const part = [3, 9].includes(Math.floor(code / 10))
      ? "colour"
      : [4, 10].includes(Math.floor(code / 10)) && "background";
    if (code === 0) style = {};
    else if (SWITCHES[code] || !part) style = { ...style, ...SWITCHES[code] };
    else if (code % 10 !== 8) style = { ...style, [part]: PALETTE[code % 10] };
    else
      style = {
        ...style,
        [part]: numbers.shift() === 5 ? colourOfNumber(numbers.shift() ?? 0) : readable(numbers.splice(0, 3)),
      };
  }
  return style;
}

export function stretchesOf(line: string): Stretch[] {
  const stretches: Stretch[] = [];
  let [style, from]: [Style, number] = [{}, 0];
  for (const { 0: code, 1: parameters = "", 2: kind, index } of line.matchAll(CODE)) {
    if (index > from) stretches.push({ text: line.slice(from, index), style });
    if (kind === "m") style = restyled(style, parameters);
    from = index + code.length;
  }
  return from < line.length ? [...stretches, { text: line.slice(from), style }] : stretches;
}
