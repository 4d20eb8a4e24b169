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
  expect(dependencies.of("x")).toEqual(["a", "b"]);
  expect(dependencies.of("y")).toEqual(["my db"]);
});

test("in any graph, a service is stopped before those it comes after, and no two wait for each other", async () => {
  const name = fc.constantFrom(..."abcdef");
  await fc.assert(
    fc.property(fc.dictionary(name, fc.array(name, { maxLength: 2 })), (after) => {
      const dependencies = graph(after);
      for (const service of Object.keys(after)) {
        for (const other of dependencies.dependentsOf(service))
          expect(dependencies.dependentsOf(other)).not.toContain(service);
        if (dependencies.cycleThrough(service)) continue;
        for (const needed of after[service]) expect(dependencies.dependentsOf(needed)).toContain(service);
      }
    }),
  );
});
