// A naive model of what should exist. It makes each change to the world itself, so it simply knows every place and
// who holds it. It shares no code with the guard, which must work all that out from pods and owners.
const APP = { app: "db" };

/** Each makes its owners for `size` places, and returns the controller of each place's pods. */
const OWNERS = {
  StatefulSet(here, name, size, template) {
    const owner = here.owner("StatefulSet", name, { scale: size, labels: template });
    return () => owner;
  },
  Deployment(here, name, size, template) {
    const controller = here.owner("Deployment", name, { scale: size, labels: template });
    const set = here.owner("ReplicaSet", `${name}-set`, { scale: size, labels: template, controller });
    return () => set;
  },
  /** Half of its places are a preview, beyond its scale. */
  Rollout(here, name, size, template) {
    const halves = [Math.ceil(size / 2), Math.floor(size / 2)];
    const controller = here.owner("Quorum", name, { scale: halves[0] });
    const sets = halves.map((scale, revision) =>
      here.owner("ReplicaSet", `${name}-set${revision}`, { scale, labels: template, controller, revision }),
    );
    return (index) => sets[index % 2];
  },
  DaemonSet(here, name, size, template) {
    const daemon = { placement: "everywhere", misscheduled: 0 };
    const owner = here.owner("DaemonSet", name, { scale: size, labels: template, daemon });
    return () => owner;
  },
  "a Deployment that is named directly"(here, name) {
    const owner = here.owner("Deployment", name, { scale: 1, labels: { app: "other" } });
    return () => owner;
  },
  "a custom resource with a scale"(here, name, size) {
    const owner = here.owner("Quorum", name, { scale: size });
    return () => owner;
  },
  "a custom resource with no scale"(here, name) {
    const owner = here.owner("PodSet", name);
    return () => owner;
  },
  Job(here, name, size) {
    const owner = here.owner("Job", name, { stillNeeds: size });
    return () => owner;
  },
};

export class CountingModel {
  /** Each has the labels that it should have, and the name of its pod, if it has one that may yet be Ready. */
  places = [];
  made = 0;

  constructor(here, random) {
    this.here = here;
    this.random = random;
    const onlyJobs = random.chance(0.15);
    const kinds = Object.keys(OWNERS).filter((kind) => (kind === "Job") === onlyJobs);
    for (const name of ["one", "two"].slice(0, random.int(1, 2))) this.addWorkload(name, random.pick(kinds));
  }

  addWorkload(name, kind) {
    const { here, random } = this;
    const size = random.int(2, 5);
    const isUniform = random.chance(0.4);
    const template = isUniform ? { ...APP, shard: "s0" } : random.pick([APP, { ...APP, shard: "s0" }, {}]);
    const ownerOf = OWNERS[kind](here, name, size, template);
    const keepsNames = kind === "StatefulSet" || (kind.includes("custom") && random.chance(0.5));
    for (let index = 0; index < size; index++) {
      const labels = isUniform ? template : { ...APP, shard: `s${random.int(0, 1)}` };
      const place = {
        workload: name,
        kind,
        size,
        template,
        labels,
        owner: ownerOf(index),
        name: keepsNames && `${name}-${index}`,
      };
      this.places.push(place);
      this.start(place);
      this.recover(place);
    }
  }

  podOf = (place) => this.here.cluster.pods.get(place.pod);
  isReady = (place) => this.podOf(place)?.ready === true;
  inShard = (shard) => this.places.filter(({ labels }) => labels.shard === shard);

  /** The controller replaces a lost pod. The new one has only its template's labels until it is Ready. */
  start(place) {
    if (place.pod) return;
    place.pod = place.name || `${place.workload}-x${this.made++}`;
    this.here.pod(place.pod, place.owner, place.template, { ready: false, phase: "Pending" });
  }

  recover(place) {
    if (place.pod) this.here.edit(place.pod, { ready: true, phase: "Running", labels: place.labels });
  }

  end(place, fields) {
    if (!place.pod) return;
    if (fields) this.here.edit(place.pod, { ready: false, ...fields });
    else this.here.remove(place.pod);
    place.pod = undefined;
  }

  /** None of these may lower the total expected, or raise the room. */
  harms = {
    "stops being Ready": (place) => place.pod && this.here.edit(place.pod, { ready: false }),
    fails: (place) => this.end(place, { phase: "Failed" }),
    terminates: (place) => this.end(place, { terminating: true }),
    vanishes: (place) => this.end(place),
    "loses its labels": (place) => place.pod && this.here.edit(place.pod, { labels: {} }),
    "stops being Ready and is relabelled": (place) =>
      place.pod && this.here.edit(place.pod, { ready: false, labels: { app: "sick", shard: "s1" } }),
    "moves to the other shard": (place) => {
      if (!this.isReady(place) || this.podOf(place).labels !== place.labels) return;
      place.labels = { ...APP, shard: place.labels.shard === "s0" ? "s1" : "s0" };
      place.hasMoved = true;
      this.recover(place);
    },
    "has its node tainted": ({ kind, workload, size }) =>
      kind === "DaemonSet" && this.here.owner(kind, workload, { scale: this.random.int(0, size - 1) }),
    "sees the guard restart": () => this.here.restart(),
    "sees a read fail": () => {
      const failing = this.random.pick(["owner", "owners", "pods"]);
      this.here.cluster.unreadable = (what) => what === failing;
    },
  };

  repairs = {
    "is replaced": (place) => this.start(place),
    "turns Ready": (place) => this.recover(place),
    "sees reads work": () => {
      this.here.cluster.unreadable = undefined;
    },
  };

  heal() {
    for (const repair of Object.values(this.repairs)) for (const place of this.places) repair(place);
  }
}
