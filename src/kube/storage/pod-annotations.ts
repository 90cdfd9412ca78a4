import type { AnnotatePod, EditAnnotations } from "../../core/cache/live.js";
import { type Api, conflictOn } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import type { PodObject } from "../objects/pod.js";

export function createPodAnnotator(api: Api): AnnotatePod {
  // The UID makes the patch fail, rather than touch a successor of the same name.
  return ({ namespace, name, uid }, annotations, deadline) =>
    api.call("PATCH", pathOf(RESOURCES.Pod, namespace, name), deadline, { metadata: { uid, annotations } });
}

/** For a guard that may not patch pods. */
export const refuseToAnnotate: AnnotatePod = () =>
  Promise.reject(new Error("this guard runs with --annotate-pods=false"));

export function createAnnotationEditor(api: Api): EditAnnotations {
  return async ({ namespace, name, uid }, edit, deadline) => {
    const path = pathOf(RESOURCES.Pod, namespace, name);
    const metadata = (await api.findObject<PodObject>(path, name, deadline))?.metadata;
    const annotations = metadata?.uid === uid && edit(metadata.annotations ?? {});
    if (!annotations) return "unneeded";
    const { resourceVersion } = metadata;
    const patched = api.call("PATCH", path, deadline, { metadata: { uid, resourceVersion, annotations } });
    return await patched.then(() => "written" as const, conflictOn(404, 409));
  };
}
