export * from "../gen/disruptionprobe/v1/disruptionprobe_pb.js";
export * from "../gen/state/v1/state_pb.js";
export {
  type ProbeDecision,
  type ProbeOptions,
  type ProbeQuestion,
  type ProbeServer,
  serveProbe,
} from "./rpc/probe-server.js";
