import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { connect } from "node:http2";
import { join } from "node:path";
import { memoryMb } from "../bench/measure.js";
import { range } from "../support/basics.js";
import { deployFleet } from "./fleet.js";

const emptyObjects = (bytes) => `{"request":{"uid":"u","object":[${"{},".repeat(bytes / 3 - 20)}{}]}}`;

test("floods of large requests on either port stay within 256 MB, and an ordinary review is still answered", async () => {
  await using fleet = await deployFleet();
  const { a, authority, namespace } = fleet;
  const { webhook, controller } = a.guard.ports;
  const [cert, key] = ["tls.crt", "tls.key"].map((file) => readFileSync(join(a.certs, file)));
  const dial = () =>
    connect(`https://127.0.0.1:${controller}`, { cert, key, ca: authority.cert }).on("error", () => undefined);
  const [review, call] = [Buffer.from(emptyObjects(8_000_000)), Buffer.from(emptyObjects(1_000_000))];
  const post = () =>
    fetch(`https://127.0.0.1:${webhook}/validate`, { method: "POST", body: review, tls: { ca: authority.cert } }).then(
      ({ status }) => status,
      // The guard may answer and hang up before the whole body is sent.
      () => 429,
    );
  const ask = (session) =>
    new Promise((resolve) => {
      const headers = {
        ":method": "POST",
        ":path": "/state.v1.StateService/GetState",
        "content-type": "application/json",
      };
      session
        .request(headers)
        .on("response", (reply) => resolve(reply[":status"]))
        .on("error", () => resolve(429))
        .resume()
        .end(call);
    });
  for (const round of range(8)) {
    // A client's own HTTP/2 session gives up when it has more than 10 MB to send.
    const sessions = range(round < 4 ? 0 : 8).map(dial);
    const calls = sessions.flatMap((session) => range(8).map(() => ask(session)));
    const flood = Promise.all(round < 4 ? range(8).map(post) : calls);
    expect(await a.guard.review(authority.cert, namespace, "db-0", true)).toMatchObject({ allowed: true });
    expect([400, 413, 429]).toEqual(expect.arrayContaining([...new Set(await flood)]));
    for (const session of sessions) session.destroy();
  }
  expect(memoryMb(a.guard)).toBeLessThan(256);
});
