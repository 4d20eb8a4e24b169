/** How far a rolling restart has got, whoever began it. */
import { useRef } from "preact/hooks";
import type { Row } from "../../protocol";
import { Notice } from "../notice";

export function Roll({ members }: { members: readonly Row[] }) {
  const wanted = members.filter(({ state }) => state !== "stopped");
  const old = wanted.filter(({ old_code }) => old_code);
  const current = wanted.find(({ ready, old_code }) => !ready && !old_code);
  // While the last replica starts, none is on the old code any more.
  const isRolling = useRef(false);
  isRolling.current = old.length > 0 || (isRolling.current && current !== undefined && current.trouble === null);
  if (!isRolling.current || wanted.some(({ problem }) => problem !== null)) return null;

  const done = wanted.filter(({ ready, old_code }) => ready && !old_code).length;
  const hasHalted = wanted.some(({ reason_code }) => reason_code === "roll-halted");
  return (
    <Notice tone={hasHalted ? "bad" : "busy"}>
      {hasHalted ? (
        <>
          <strong>The rolling restart has halted,</strong> with {old.length} of {wanted.length} replicas on the old
          code. Put the cause right, and restart again.
        </>
      ) : (
        <>
          <strong>Rolling restart:</strong> replacing {(current ?? old[0])?.name} ({done + 1} of {wanted.length})
        </>
      )}
      <progress aria-label="Replicas that have been replaced" max={wanted.length} value={done} />
    </Notice>
  );
}
