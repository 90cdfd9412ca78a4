import { expect } from "bun:test";
import { audit } from "./oracle.js";
import { createWorld } from "./world.js";

/**
 * A calm world for a scripted story: clusters a and b with three Ready pods of "db" each, under
 * `maxUnavailable: 1`, unless the options say otherwise. New pods stay Pending until `recover`.
 * When it is disposed, the oracle must have judged every approval, except for exactly these `excuses`.
 */
export function script({
  budget = { maxUnavailable: 1 },
  clusters = [{}, {}],
  workload = {},
  seed = 1,
  excuses = [],
  ...plan
} = {}) {
  const world = createWorld(seed, () => ({ clusters, startMs: () => 1e9, ...plan }));
  world.addApp("db", (cluster) => ({ ...workload, ...cluster.workload }));
  world.setBudget("db", budget);
  for (const cluster of world.clusters) world.startMissingReplicas(cluster);
  world.run(1_000);

  const handles = world.clusters.map((cluster) => {
    const pod = (name) => cluster.pods.get(name);
    /** Sends a request. The result gets its verdict once time has run on. */
    const send = (name, options) => {
      const result = {};
      void world.disrupt(cluster, pod(name), options).then((answer) => Object.assign(result, answer));
      return result;
    };
    const db = cluster.workloads.get("db");
    return Object.assign(Object.create(cluster), {
      cluster,
      db,
      pod,
      send,
      /** Sends a request, and runs until it is answered. */
      ask(name, options) {
        const result = send(name, options);
        for (let steps = 0; !result.reason && steps < 8_000; steps++) world.run(5);
        return result;
      },
      /** Undefined before the first round. */
      status: (name = "db") => cluster.replicas[0].statuses?.get(name),
      condition: (type, name = "db") =>
        cluster.replicas[0].statuses?.get(name).conditions.find((each) => each.type === type),
      edit: (name, fields) => cluster.change(pod(name), fields),
      recover: () => db.pods().forEach((each) => void db.recover(each)),
      restart() {
        for (const slot of cluster.replicas.keys()) world.kill(cluster, slot);
        world.startMissingReplicas(cluster);
      },
    });
  });
  const [a, b, c, d, e] = handles;
  return {
    ...{ world, a, b, c, d, e, run: world.run, now: world.scheduler.now },
    [Symbol.dispose]() {
      const findings = audit(world);
      const violations = findings.flatMap(({ violation }) => violation ?? []);
      expect([...violations, ...world.failures], world.transcript()).toEqual([]);
      const excused = findings.flatMap(({ excuse }) => excuse ?? []);
      expect([...new Set(excused)].sort(), "the approvals that the oracle did not judge").toEqual(excuses.toSorted());
      expect(findings.filter(({ judgedBy }) => judgedBy?.length > 0).length + excused.length).toBe(
        world.approvalsGiven,
      );
    },
  };
}

export const NEVER = { commitShare: null };
export const OVERRIDE = { marks: { "xpdb.form3.tech/allow-disruption": "now" } };
export const saying = (reason, text = "") => ({ reason, message: expect.stringContaining(text) });
