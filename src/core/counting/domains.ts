// Which failure domain each member is in.
import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { Query } from "../budget/counts.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { labelValue } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import type { NodeCache } from "../cache/nodes.js";
import type { Member } from "./members.js";

/** Without the nodes the main limit still decides, so they get only part of the time. */
const NODES_MS = 500;

/** Where pods are, by one label key. */
export interface Domains {
  readonly key: string;
  of(pod: Pod): string | undefined;
  /** Why the nodes could not be read. */
  readonly error?: string;
  readonly readsNodes?: boolean;
  /** Set if it reads them from their mirror. */
  readonly nodeRevision?: number | undefined;
  readonly asOf: number;
}

/** Undefined unless the query asks for domains. It reads no node if these pods have the label themselves, and never rejects. */
export async function findDomains(
  { nodes, clock }: { readonly nodes: Pick<NodeCache, "read">; readonly clock: Clock },
  { topologyKey: key }: Query,
  pods: readonly Pod[],
  deadline: Deadline,
): Promise<Domains | undefined> {
  if (!key) return undefined;
  const own = (pod: Pod): string | undefined => labelValue(pod.labels, key) || undefined;
  if (pods.every((pod) => own(pod) || !pod.node)) return { key, of: own, asOf: clock.now() };
  try {
    const ms = Math.min(NODES_MS, deadline.remaining() / 3);
    const { labelsOf, asOf, revision } = await within(clock, ms, deadline.signal, (time) => nodes.read(time));
    const of = (pod: Pod): string | undefined =>
      own(pod) ?? (labelValue(labelsOf(pod.node ?? "") ?? {}, key) || undefined);
    return { key, of, asOf, readsNodes: true, nodeRevision: revision };
  } catch (error) {
    return { key, of: own, asOf: clock.now(), error: `cannot read the nodes: ${messageOf(error)}` };
  }
}

/** Notes where the member's pod is. What is noted stays when the pod or its node has gone. */
export function withDomain(member: Member, pod: Pod | undefined, domains: Domains | undefined): Member {
  if (!pod) return member;
  const settled = pod.ready && member.formerDomains ? { ...member, formerDomains: undefined } : member;
  const domain = domains?.of(pod);
  if (!domains || !domain || domain === labelValue(member.domains ?? {}, domains.key)) return settled;
  return { ...settled, domains: { ...member.domains, [domains.key]: domain } };
}

/**
 * A place whose new pod is starting in another domain than the last is in neither. Taking it for the new one would let
 * that domain lose pods while the old one's loss has not been made up.
 */
export function domainOfMember(
  { domains = {}, formerDomains = {} }: Member,
  key: string,
  hasPod: boolean,
): string | undefined {
  const [own, former] = [labelValue(domains, key), labelValue(formerDomains, key)];
  if (own && !hasPod) reach("a missing pod keeps its domain");
  return own && former && own !== former ? undefined : (own ?? former);
}
