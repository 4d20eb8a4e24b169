import { attachTo } from "../attachment";
import { defineCommand } from "../command";
import { oneName } from "../known-names";
import { complain } from "../output";
import { RawTerminal } from "../raw-terminal";
import { withLiveFolder } from "../status-source";

export const attach = defineCommand({
  description: "Use a service's terminal; Ctrl-] detaches",
  usage: "NAME",
  operands: [1, 1],
  takesNames: true,
  async run({ instance, operands: [word = ""] }) {
    const name = oneName(await withLiveFolder(instance), word);
    const session = async (): Promise<string> => {
      using terminal = new RawTerminal('attach needs a terminal (with ssh, give -t); "cronmon send" works anywhere');
      return await attachTo(instance, name, terminal);
    };
    complain(await session());
    return 0;
  },
});
