import { shellQuote } from "../../base/shell";
import { printable } from "../../base/text";
import { environmentOfService } from "../environment/service-environment";
import { defineCommand } from "../parse/command";
import { print } from "../view/output";
import { isTerminal, paint } from "../view/terminal";

export const env = defineCommand({
  description: "Show a service's environment, and where each value comes from",
  usage: "NAME",
  operands: [1, 1],
  takesNames: true,
  async run({ instance, operands: [name = ""] }) {
    const { cwd, umask, env: variables, origins } = await environmentOfService(instance, name);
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
