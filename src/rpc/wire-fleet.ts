// The part of a count that is about namespaces, domains, deleted owners and freezes.
import type { MessageInitShape } from "@bufbuild/protobuf";
import type { GetStateResponse, GetStateResponseSchema } from "../../gen/state/v1/state_pb.js";
import { type Counts, listedDomains } from "../core/budget/counts.js";
import { MAX_NAMESPACES } from "../core/budget/namespaces.js";
import { plain } from "../core/budget/text.js";

type FleetCounts = Pick<Counts, "knowsFleetShapes" | "domains" | "domainError" | "unshared" | "held" | "freeze">;
type OnWire = Omit<MessageInitShape<typeof GetStateResponseSchema>, "$typeName" | "$unknown">;

const capped = (value: number): number => Math.min(value, 2 ** 31 - 1);

export function fleetCountsToWire({
  knowsFleetShapes,
  domains = [],
  domainError,
  unshared = [],
  held,
  freeze,
}: FleetCounts): OnWire {
  const secondsLeft = freeze?.leftMs === undefined ? undefined : capped(Math.ceil(freeze.leftMs / 1000));
  return {
    knowsFleetShapes,
    domains: domains.map((domain) => ({
      ...domain,
      expected: capped(domain.expected),
      surplus: capped(domain.surplus),
    })),
    domainError,
    unsharedNamespaces: [...unshared],
    held,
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
    contested,
  }));
  const leftMs = freeze?.secondsLeft === undefined ? undefined : 1000 * Math.max(1, freeze.secondsLeft);
  return {
    knowsFleetShapes,
    domains: domains.length > 0 ? listedDomains(domains) : undefined,
    domainError: plain(state.domainError, 512) || undefined,
    unshared: state.unsharedNamespaces.slice(0, MAX_NAMESPACES).map((name) => plain(name, 63)),
    held,
    freeze: freeze && { until: plain(freeze.until, 64), leftMs },
  };
}
