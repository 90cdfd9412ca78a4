// The part of a count that is about namespaces, domains, deleted owners and freezes.
import type { MessageInitShape } from "@bufbuild/protobuf";
import type { GetStateResponse, GetStateResponseSchema } from "../../gen/state/v1/state_pb.js";
import { type Counts, listedDomains } from "../core/model/counts.js";
import { plain } from "../core/model/text.js";
import { MAX_NAMESPACES } from "../kube/objects/budget.js";

type FleetCounts = Pick<Counts, "knowsFeatures" | "domains" | "domainError" | "unshared" | "retained" | "freeze">;
type OnWire = Omit<MessageInitShape<typeof GetStateResponseSchema>, "$typeName" | "$unknown">;

const capped = (value: number): number => Math.min(value, 2 ** 31 - 1);

export function fleetCountsToWire({
  knowsFeatures,
  domains = [],
  domainError,
  unshared = [],
  retained,
  freeze,
}: FleetCounts): OnWire {
  const secondsLeft = freeze?.leftMs === undefined ? undefined : capped(Math.ceil(freeze.leftMs / 1000));
  return {
    knowsShapes: knowsFeatures,
    knowsFleetShapes: knowsFeatures,
    domains: domains.map(({ name, expected, healthy, surplus, pendingApproval }) => ({
      name,
      expected: capped(expected),
      healthy,
      surplus: capped(surplus),
      contested: pendingApproval,
    })),
    domainError,
    unsharedNamespaces: [...unshared],
    held: retained,
    freeze: freeze && { until: freeze.until, secondsLeft },
  };
}

export function fleetCountsFromWire(state: GetStateResponse): FleetCounts {
  const { knowsFleetShapes, held, freeze } = state;
  const domains = state.domains.map(({ name, expected, healthy, surplus, contested }) => ({
    name: plain(name, 63),
    expected,
    healthy,
    surplus: Math.min(surplus, expected),
    pendingApproval: contested,
  }));
  const leftMs = freeze?.secondsLeft === undefined ? undefined : 1000 * Math.max(1, freeze.secondsLeft);
  return {
    knowsFeatures: knowsFleetShapes,
    domains: domains.length > 0 ? listedDomains(domains) : undefined,
    domainError: plain(state.domainError, 512) || undefined,
    unshared: state.unsharedNamespaces.slice(0, MAX_NAMESPACES).map((name) => plain(name, 63)),
    retained: held,
    freeze: freeze && { until: plain(freeze.until, 64), leftMs },
  };
}
