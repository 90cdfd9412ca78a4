import type { LiveReads } from "../../core/cache/live.js";
import { KindNotServed, type Owner, watchedKindOf } from "../../core/model/owner.js";
import { isJob, type OwnerRef } from "../../core/model/pod.js";
import { RefusalError } from "../../core/model/verdict.js";
import { messageOf } from "../../support/errors.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Api, ApiError, hasStatus } from "../client/api.js";
import { groupOf, pathOf, RESOURCES } from "../client/resources.js";
import { type OwnerObject, podsThatJobNeeds, selectorFromText, takesPodsWithIt, trimOwner } from "../objects/owner.js";
import { discover, type Kind } from "./discovery.js";

const DISCOVERY_MS = 60_000;

interface KnownKind {
  readonly at: number;
  readonly kind: Kind;
  /** We may not read whole objects of this kind, so it is no use asking again for now. */
  isForbidden?: boolean;
}

type Whole = OwnerObject | "forbidden" | undefined;
type Found = Pick<Owner, "uid" | "scale" | "deleting" | "scaleSelector" | "stillNeeds"> | undefined;

function fromScale(scale: OwnerObject | undefined, object: Whole): Found {
  const metadata = object === "forbidden" ? undefined : object?.metadata;
  if (metadata && !scale) throw new ApiError(404, "it exists, but its scale cannot be found");
  if (scale?.metadata.uid === undefined) return undefined;
  const deleting = metadata !== undefined && takesPodsWithIt(metadata);
  const scaleSelector = selectorFromText(scale.status?.selector ?? "");
  return { uid: scale.metadata.uid, scale: scale.spec?.replicas ?? 0, deleting, scaleSelector };
}

function fromObject(ref: OwnerRef, object: Whole): Found {
  if (object === "forbidden") return { uid: ref.uid, scale: undefined, deleting: false };
  if (!object) return undefined;
  const stillNeeds = isJob(ref) ? podsThatJobNeeds(object) : undefined;
  return { uid: object.metadata.uid, scale: undefined, deleting: takesPodsWithIt(object.metadata), stillNeeds };
}

/** Reads a pod's controller, whatever its kind. */
export function createOwnerReader(api: Api): LiveReads["owner"] {
  const kinds = new Map<string, KnownKind>();

  /**
   * The scale is enough to count by, and an owner with none is counted by its members. Without the object
   * we only miss that it is being deleted or has gone, and then expect more pods, which is the safe side.
   */
  async function readAs(
    known: KnownKind,
    namespace: string,
    ref: OwnerRef,
    deadline: Deadline,
  ): Promise<Owner | undefined> {
    const { kind } = known;
    const get = (...more: string[]): Promise<OwnerObject | undefined> =>
      api.findObject(pathOf(kind, kind.namespaced ? namespace : undefined, ref.name, ...more), ref.name, deadline);
    const nameTheRule = (error: unknown): never => {
      if (!hasStatus(error, 403)) throw error;
      const rule = `get ${kind.plural}/scale in API group "${groupOf(kind)}"`;
      throw new ApiError(403, `missing permission to ${rule}. It lifts when that is granted, as the chart does.`);
    };
    const doWithout = (error: unknown): "forbidden" => {
      if (!hasStatus(error, 403)) throw error;
      known.isForbidden = true;
      return "forbidden";
    };
    const [scale, object] = await Promise.all([
      kind.scalable ? get("scale").catch(nameTheRule) : undefined,
      known.isForbidden ? ("forbidden" as const) : get().catch(doWithout),
    ]);
    const found = kind.scalable ? fromScale(scale, object) : fromObject(ref, object);
    return found && { ...ref, namespace, ...found };
  }

  /** An operator's upgrade can stop serving a version or a scale, so a 404 is believed only after a new discovery. */
  async function readCustom(namespace: string, ref: OwnerRef, deadline: Deadline): Promise<Owner | undefined> {
    const key = `${ref.apiVersion}/${ref.kind}`;
    const known = kinds.get(key);
    if (known && performance.now() - known.at < DISCOVERY_MS) {
      const owner = await readAs(known, namespace, ref, deadline).catch((error) => {
        if (!hasStatus(error, 404)) throw error;
      });
      if (owner) return owner;
    }
    const fresh = { at: performance.now(), kind: await discover(api, ref, deadline) };
    kinds.set(key, fresh);
    return await readAs(fresh, namespace, ref, deadline);
  }

  async function read(namespace: string, ref: OwnerRef, deadline: Deadline): Promise<Owner | undefined> {
    const watched = watchedKindOf(ref);
    if (watched) {
      const object = await api.findObject<OwnerObject>(
        pathOf(RESOURCES[watched], namespace, ref.name),
        ref.name,
        deadline,
      );
      return object && trimOwner(watched, object);
    }
    // A static pod's mirror names its node, which the pod cannot outlive.
    if (ref.apiVersion === "v1" && ref.kind === "Node") return { ...ref, namespace, scale: undefined, deleting: false };
    return await readCustom(namespace, ref, deadline);
  }

  return (namespace, ref, deadline) =>
    read(namespace, ref, deadline).catch((error) => {
      const message = `cannot read the owner ${ref.kind} ${ref.name}: ${messageOf(error)}`;
      if (error instanceof KindNotServed) throw new KindNotServed(message);
      throw new RefusalError(error instanceof RefusalError ? error.reason : "InternalError", message);
    });
}
