/** Draws lines of output, in their colours and with the matches of a search marked. All of it stays text. */
import { Component } from "preact";
import { showTime } from "../format";
import { type Style, stretchesOf } from "./ansi";

/** A line that changes its colour more often than this is drawn plain, since a flood of such would freeze the tab. */
const MOST_STRETCHES = 100;

const cssOf = ({ colour, background, isBold, isDim, isItalic, isUnderlined }: Style) => ({
  color: background ? "var(--terminal)" : (colour ?? (isDim ? "var(--terminal-muted)" : undefined)),
  background,
  fontWeight: isBold ? "bold" : undefined,
  fontStyle: isItalic ? "italic" : undefined,
  textDecoration: isUnderlined ? "underline" : undefined,
});

function marked(text: string, search: string) {
  if (search === "") return text;
  const pattern = new RegExp(
    `(${search.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&")})`,
    search === search.toLowerCase() ? "i" : "",
  );
  const parts = text.split(pattern);
  return parts.length > MOST_STRETCHES
    ? text
    : parts.map((part, index) => (index % 2 === 1 ? <mark key={index}>{part}</mark> : part));
}

export function Coloured({ text, search = "" }: { text: string; search?: string }) {
  const stretches = stretchesOf(text);
  if (stretches.length > MOST_STRETCHES) return <>{stretches.map((stretch) => stretch.text).join("")}</>;
  return (
    <>
      {stretches.map(({ text: part, style }, index) =>
        Object.keys(style).length === 0 ? (
          marked(part, search)
        ) : (
          <span key={index} style={cssOf(style)}>
            {marked(part, search)}
          </span>
        ),
      )}
    </>
  );
}

interface Props {
  readonly stamp: string;
  readonly text: string;
  readonly label?: string | undefined;
  readonly search?: string;
}

/** A class, so that the thousands of lines that have not changed are not drawn again. */
export class LogLine extends Component<Props> {
  override shouldComponentUpdate({ stamp, text, search }: Props): boolean {
    return stamp !== this.props.stamp || text !== this.props.text || search !== this.props.search;
  }

  override render({ stamp, text, label, search }: Props) {
    return (
      <div class="log-line">
        <time dateTime={stamp}>{showTime(stamp)}</time>
        {label && <b>{label}</b>}
        <span>
          <Coloured text={text} search={search} />
        </span>
      </div>
    );
  }
}
