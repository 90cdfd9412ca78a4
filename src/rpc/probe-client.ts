import { DisruptionProbeService } from "../../gen/disruptionprobe/v1/disruptionprobe_pb.js";
import type { AskProbe } from "../core/protocol/probe.js";
import { Channel, type ChannelOptions } from "./channel.js";
import { parseEndpoint } from "./endpoint.js";

const MAX_CHANNELS = 256;

export interface ProbeClient {
  readonly ask: AskProbe;
  close(): void;
}

export function createProbeClient(options: Pick<ChannelOptions, "material" | "metrics">): ProbeClient {
  const channels = new Map<string, Channel>();

  function channelTo(endpoint: string): Channel {
    // Nothing but a verdict calls a probe, so each one checks the connection that it finds.
    const channel =
      channels.get(endpoint) ??
      new Channel({ ...options, endpoint: parseEndpoint(endpoint), minVersion: "TLSv1.2", checkAfterIdleMs: 0 });
    channels.delete(endpoint);
    channels.set(endpoint, channel);
    for (const [leastUsed, idle] of channels) {
      if (channels.size <= MAX_CHANNELS) break;
      idle.close();
      channels.delete(leastUsed);
    }
    return channel;
  }

  return {
    async ask(endpoint, budget, pod, deadline) {
      const { isAllowed, error, reason } = await channelTo(endpoint).call(
        DisruptionProbeService.method.isDisruptionAllowed,
        { podName: pod.name, podNamespace: pod.namespace, xpdbName: budget.name, xpdbNamespace: budget.namespace },
        deadline,
      );
      return { allowed: isAllowed, error, reason };
    },
    close() {
      for (const channel of channels.values()) channel.close();
    },
  };
}
