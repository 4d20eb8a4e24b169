import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { Dependencies } from "../../src/supervisor/dependencies";

const graph = (after) => new Dependencies(new Map(Object.entries(after)));

test("a cycle is named from the service that is asked about", () => {
  const dependencies = graph({ a: ["b"], b: ["c"], c: ["a"], d: ["a"], e: ["e"] });
  expect(["b", "d", "e"].map((name) => dependencies.cycleThrough(name)?.join(""))).toEqual(["bcab", undefined, "ee"]);
});

test("quotes hold one name if there is such a service, and otherwise a list", () => {
  const dependencies = graph({ a: [], b: [], "my db": [], x: ["a b"], y: ["my db"] });
  expect([dependencies.of("x"), dependencies.of("y")]).toEqual([["a", "b"], ["my db"]]);
});

test("in any graph, each service is stopped once, and before those it comes after", async () => {
  const name = fc.constantFrom(..."abcdef");
  await fc.assert(
    fc.asyncProperty(fc.dictionary(name, fc.array(name, { maxLength: 2 })), async (after) => {
      const dependencies = graph(after);
      const history = [];
      await dependencies.inStopOrder(async (service) => {
        history.push(`begin ${service}`);
        await Promise.resolve();
        history.push(`end ${service}`);
      });
      expect(history).toHaveLength(2 * Object.keys(after).length);
      for (const service of Object.keys(after).filter((one) => !dependencies.cycleThrough(one))) {
        for (const needed of after[service].filter((one) => one in after)) {
          expect(history.indexOf(`end ${service}`)).toBeLessThan(history.indexOf(`begin ${needed}`));
        }
      }
    }),
  );
});
