import { expect, test } from "bun:test";
import { CATALOG } from "../../src/cli/registry";
import { Box } from "../support/box";

test.serial("the help text", async () => {
  await using box = new Box();
  expect((await box.cli("--help")).out).toMatchSnapshot("overview");
  for (const topic of ["directives", "add", "logs"]) expect((await box.cli("help", topic)).out).toMatchSnapshot(topic);
});

test("every command answers --help, and does nothing else", async () => {
  await using box = new Box();
  for (const name of CATALOG.commands.keys()) {
    expect(await box.cli(name, "--help")).toEqual({
      code: 0,
      out: expect.stringContaining(`cronmon ${name}`),
      err: "",
    });
  }
  expect(box.has(".config")).toBe(false);
});
