import { defineCommand } from "../parse/command";
import { unknownCommand } from "../parse/unknown-command";
import { directivesHelp, helpFor } from "../view/help-text";
import { print } from "../view/output";

export const help = defineCommand({
  description: "Show help for a command, or for directives",
  usage: "[COMMAND | directives]",
  operands: [0, 1],
  async run({ catalog, operands: [topic] }) {
    const isDirectives = topic?.startsWith("dir") ?? false;
    if (topic !== undefined && !isDirectives && !catalog.loaderOf(topic)) throw unknownCommand(catalog, topic);
    print(...(isDirectives ? directivesHelp() : await helpFor(catalog, topic)));
    return 0;
  },
});
