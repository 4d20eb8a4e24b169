/** A box with a message, such as a banner or a command's outcome. */
import type { ComponentChildren } from "preact";
import { explain } from "./api";
import { asSentence } from "./format";
import { Icon } from "./icon";
import { TONE_ICONS, type Tone } from "./state";

export const Notice = ({ tone, children }: { tone: Tone; children: ComponentChildren }) => (
  <div class={`notice ${tone}`}>
    <Icon name={TONE_ICONS[tone]} />
    <div>{children}</div>
  </div>
);

/** What could not be read is never shown as empty. */
export const Failure = ({ error }: { error: unknown }) =>
  error === undefined ? null : <Notice tone="bad">{asSentence(explain(error))}</Notice>;
