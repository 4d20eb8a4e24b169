/** Reads the mount table. */
import { readFileSync } from "node:fs";
import { attempt } from "./errors";

/** The options of the mount that holds a path with no links in it, and those of its file system. */
export function mountOptions(path: string): string[] {
  let best = { point: "", options: "" };
  for (const line of (attempt(() => readFileSync("/proc/self/mountinfo", "utf8")) ?? "").split("\n")) {
    const fields = line.split(" ");
    const point = (fields[4] ?? "").replace(/\\([0-7]{3})/g, (_, code: string) =>
      String.fromCharCode(Number.parseInt(code, 8)),
    );
    const holdsPath = point === "/" || (point !== "" && `${path}/`.startsWith(`${point}/`));
    if (holdsPath && point.length >= best.point.length) best = { point, options: `${fields[5]},${fields.at(-1)}` };
  }
  return best.options.split(",");
}
