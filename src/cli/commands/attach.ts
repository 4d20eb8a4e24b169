import { splitReplicaName } from "../../script/addresses";
import { defineCommand } from "../parse/command";
import { oneName } from "../parse/known-names";
import { attachTo } from "../supervisor/attachment";
import { withLiveFolder } from "../supervisor/status-source";
import { complain } from "../view/output";
import { RawTerminal } from "../view/raw-terminal";

export const attach = defineCommand({
  description: "Use a service's terminal; Ctrl-] detaches",
  usage: "NAME",
  operands: [1, 1],
  takesNames: true,
  async run({ instance, operands: [word = ""] }) {
    const script = oneName(await withLiveFolder(instance), word);
    const name = splitReplicaName(word)?.script === script ? word : script;
    const session = async (): Promise<string> => {
      using terminal = new RawTerminal(
        'attach needs a terminal (over ssh, use "ssh -t"); to send a line without a terminal, use "cronmon send"',
      );
      return await attachTo(instance, name, terminal);
    };
    complain(await session());
    return 0;
  },
});
