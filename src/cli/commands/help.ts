import { defineCommand } from "../command";
import { directivesHelp, helpFor } from "../help-text";
import { print } from "../output";
import { loaderOf } from "../registry";
import { unknownCommand } from "../run";

export const help = defineCommand({
  description: "Show help for a command, or for directives",
  usage: "[COMMAND | directives]",
  operands: [0, 1],
  async run({ operands: [topic] }) {
    const isDirectives = topic?.startsWith("dir") ?? false;
    if (topic !== undefined && !isDirectives && !loaderOf(topic)) throw unknownCommand(topic);
    print(...(isDirectives ? directivesHelp() : await helpFor(topic)));
    return 0;
  },
});
