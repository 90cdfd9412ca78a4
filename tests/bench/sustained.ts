import { markdown, range } from "../support/basics.js";
import { SMALL } from "./latency.js";
import { median, memoryMb, quantile, spell, unstolen } from "./measure.js";
import { crowd } from "./throughput.js";
import { deletionOf, evictionOf } from "./workload.js";

const PER_SECOND = 500;
const MINUTES = Number(process.env.BENCH_MINUTES ?? 10);

/** Sends on a fixed schedule whatever the answers do, and times each review from when it was due. */
async function sustain(ours) {
  await ours.start();
  await Bun.sleep(10_000);
  const deletes = range(100).map((index) => deletionOf("crowd", `pod-${index}`));
  const kinds = {
    "no budget": { samples: [], send: (index) => ours.review(deletes[index % 100], "allowed") },
    "refused, 900 pods": { samples: [], send: (index) => ours.review(evictionOf("large", `db-${index % 300}`), 429) },
    "approved, 9 pods": {
      samples: [],
      send: (index) => ours.review(evictionOf(SMALL[(index / 200) % SMALL.length], "db-0"), "allowed"),
    },
  };
  const [unguarded, refused, approved] = Object.values(kinds);
  const memory = [];
  const pending = new Set();
  const began = performance.now();
  let wrong = 0;
  for (let index = 0; index < PER_SECOND * 60 * MINUTES; index++) {
    const dueAt = began + (index * 1_000) / PER_SECOND;
    if (dueAt > performance.now()) await Bun.sleep(dueAt - performance.now());
    if (index % (PER_SECOND * 5) === 0) memory.push(memoryMb(ours.replicas[0], "VmRSS"));
    const kind = index % 200 === 0 ? approved : index % 5 === 0 ? refused : unguarded;
    const sent = kind.send(index).catch((error) => wrong++ < 3 && console.log(error.message));
    pending.add(sent);
    void sent.then(() => pending.delete(sent) && kind.samples.push(performance.now() - dueAt));
  }
  await Promise.all(pending);
  await ours.stop();

  const all = Object.values(kinds).flatMap(({ samples }) => samples);
  const row = (label, samples) => [
    label,
    samples.length,
    spell(median(samples), "ms"),
    spell(quantile(samples, 0.99), "ms"),
  ];
  const rows = [row("all", all), ...Object.entries(kinds).map(([label, { samples }]) => row(label, samples))];
  const byMinute = range(MINUTES).map((minute) => Math.round(median(memory.slice(minute * 12, minute * 12 + 12))));
  const notes = `Unexpected answers: ${wrong}. Resident memory, minute by minute: ${byMinute.join(", ")} MB.`;
  return {
    tables: {
      sustained: `${markdown([`${PER_SECOND} reviews a second for ${MINUTES} minutes`, "Reviews", "Median", "p99"], rows)}\n\n${notes}`,
    },
  };
}

export async function measureSustained(world, [ours]) {
  await crowd(world);
  return await unstolen(() => sustain(ours));
}
