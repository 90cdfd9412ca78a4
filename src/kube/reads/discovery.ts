import type { V1APIGroup, V1APIResourceList } from "@kubernetes/client-node";
import { KindNotServed } from "../../core/model/owner.js";
import type { OwnerRef } from "../../core/model/pod.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Api } from "../client/api.js";
import { type Resource, versionPath } from "../client/resources.js";

export interface Kind extends Resource {
  readonly namespaced: boolean;
  readonly scalable: boolean;
}

async function discoverIn(api: Api, apiVersion: string, name: string, deadline: Deadline): Promise<Kind | undefined> {
  const { resources = [] } = (await api.find<V1APIResourceList>(versionPath(apiVersion), deadline)) ?? {};
  const found = resources.find((resource) => resource.kind === name && !resource.name.includes("/"));
  const scalable = resources.some((resource) => resource.name === `${found?.name}/scale`);
  return found && { apiVersion, plural: found.name, namespaced: found.namespaced, scalable };
}

/** A reference outlives the API version that it names, so the group's other versions are tried too. */
export async function discover(api: Api, ref: OwnerRef, deadline: Deadline): Promise<Kind> {
  let kind = await discoverIn(api, ref.apiVersion, ref.kind, deadline);
  if (!kind && ref.apiVersion.includes("/")) {
    const groupPath = versionPath(ref.apiVersion).replace(/\/[^/]*$/, "");
    const group = await api.find<V1APIGroup>(groupPath, deadline);
    for (const { groupVersion } of group?.versions ?? [])
      kind ??= await discoverIn(api, groupVersion, ref.kind, deadline);
  }
  if (kind) return kind;
  throw new KindNotServed(
    `the API server serves no version of that kind. It lifts when one is served, or spec.expectedPods is set.`,
  );
}

export async function namesRetiredVersion(api: Api, ref: OwnerRef, deadline: Deadline): Promise<boolean> {
  try {
    return (await discover(api, ref, deadline)).apiVersion !== ref.apiVersion;
  } catch (error) {
    if (error instanceof KindNotServed) return false;
    throw error;
  }
}
