import { shellQuote } from "../../base/shell";
import { printable } from "../../base/text";
import { defineCommand } from "../command";
import { print } from "../output";
import { surroundingsOf } from "../service-surroundings";
import { isTerminal, paint } from "../terminal";

export const env = defineCommand({
  description: "Show a service's environment, and where each value comes from",
  usage: "NAME",
  operands: [1, 1],
  takesNames: true,
  async run({ instance, operands: [name = ""] }) {
    const { cwd, umask, env: variables, origins } = await surroundingsOf(instance, name);
    const remark = (text: string): string => paint("dim", `# ${printable(text)}`);
    const lines = Object.keys(variables)
      .sort()
      .map((key) => {
        const assignment = `${key}=${shellQuote(variables[key] ?? "")}`;
        return `${(isTerminal ? printable(assignment) : assignment).padEnd(40)}  ${remark(`from ${origins.get(key)}`)}`;
      });
    print(remark(`It starts in ${cwd}, with umask ${umask.toString(8).padStart(3, "0")}`), ...lines);
    return 0;
  },
});
