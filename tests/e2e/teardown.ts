import { afterAll } from "bun:test";
import { usePortsFrom } from "../../src/sandbox/ports.js";
import { killAll } from "../support/processes.js";
import { stopControlPlanes } from "./planes.js";

if (process.env.LANE) usePortsFrom(Number(process.env.LANE) / 2);

afterAll(() => stopControlPlanes().finally(killAll), 60_000);
