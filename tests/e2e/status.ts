import { expect } from "bun:test";
import { eventually } from "../support/basics.js";

export const shows = (cluster, expected, name) =>
  eventually(async () => expect(await cluster.status(name)).toMatchObject(expected));

/** Waits until the budget's status has this condition, and returns it. */
export const conditionOf = (cluster, type, name) =>
  eventually(async () => (await cluster.status(name)).conditions.find((condition) => condition.type === type) ?? false);

export const records = (cluster, reason, text) =>
  eventually(async () => expect((await cluster.events(reason)).map(({ message }) => message).join()).toContain(text));
