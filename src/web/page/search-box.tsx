/** The box that filters the list, or searches a log. */
import { useEffect, useState } from "preact/hooks";
import { useSearchKey } from "./hooks";
import { Icon } from "./icon";

/** Safari allows a page only so many changes of its address in a minute. */
const SETTLING = 150;

export function SearchBox({ label, value, onChange }: { label: string; value: string; onChange(text: string): void }) {
  const box = useSearchKey();
  const [typed, setTyped] = useState<string>();
  useEffect(() => {
    if (typed === value) setTyped(undefined);
    const timer = typed === undefined || typed === value ? undefined : setTimeout(onChange, SETTLING, typed);
    return () => clearTimeout(timer);
  }, [typed, value]);
  return (
    <label class="search">
      <Icon name="search" />
      <input
        ref={box}
        type="search"
        aria-label={label}
        placeholder={label}
        autocapitalize="off"
        spellcheck={false}
        value={typed ?? value}
        onInput={(event) => setTyped(event.currentTarget.value)}
      />
      <kbd>/</kbd>
    </label>
  );
}
