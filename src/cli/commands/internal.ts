import { defineCommand } from "../command";

export const foreground = defineCommand({
  description: "Supervise in the foreground",
  run: async ({ instance }) => (await import("../../daemon/supervise")).supervise(instance, { isBackground: false }),
});

export const background = defineCommand({
  description: "The supervisor that `up` starts",
  usage: "DEATHS",
  operands: [1, 1],
  async run({ instance, operands: [deaths] }) {
    return (await import("../../daemon/supervise")).supervise(instance, { isBackground: true, deaths: Number(deaths) });
  },
});

export const guard = defineCommand({
  description: "What the guard runs when its supervisor has died",
  usage: "GENERATION EXECUTABLE ORDER",
  operands: [3, 3],
  async run({ instance, operands: [generation, executable = "", order = ""] }) {
    await (await import("../../daemon/guard-duty")).guardDuty(instance, Number(generation), executable, order);
    return 0;
  },
});
