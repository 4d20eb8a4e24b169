import { attempt, explained } from "../../base/errors";
import { becomeProgram } from "../../process/launcher";
import { readHead } from "../../script/inspect";
import { environmentOfService } from "../environment/service-environment";
import { defineCommand } from "../parse/command";
import { complain } from "../view/output";

const NOT_FOUND = 127;

export const exec = defineCommand({
  description: "Run a command with a service's folder, environment and umask",
  usage: "NAME -- COMMAND...",
  operands: [2, Infinity],
  takesNames: "first",
  async run({ instance, operands: [name = "", program = "", ...words] }) {
    const { cwd, env, umask } = await environmentOfService(instance, name);
    const PATH = env.PATH ?? "/bin:/usr/bin";
    explained(`${name}: cannot enter ${cwd}`, () => process.chdir(cwd));
    process.umask(umask);
    const path = Bun.which(program, { PATH, cwd });
    if (!path) {
      const where = program.includes("/")
        ? `an executable file (a relative path begins at ${cwd})`
        : `on the PATH of ${name} (${PATH})`;
      complain(`cronmon: "${program}" is not ${where}`);
      return NOT_FOUND;
    }
    const lacksShebang = /^(?!#!)./s.test(attempt(() => readHead(path)) ?? "");
    becomeProgram(lacksShebang ? "/bin/sh" : path, lacksShebang ? ["sh", path, ...words] : [program, ...words], env);
    return 1;
  },
});
