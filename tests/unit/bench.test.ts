import { expect, test } from "bun:test";
import { retaken } from "../bench/measure.js";

test("a measurement is taken again while over 5% of the CPU was stolen from either side, and then given up", async () => {
  const shares = [
    [0.06, 0],
    [0, 0.06],
    [0.05, 0.01],
  ];
  expect(
    await retaken(
      async (attempt) => attempt,
      (attempt) => shares[attempt],
    ),
  ).toBe(2);
  await expect(
    retaken(
      async () => 0,
      () => [0.2],
    ),
  ).rejects.toThrow("stole 20%");
});
