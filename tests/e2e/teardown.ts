import { afterAll } from "bun:test";
import { killAll } from "../support/processes.js";
import { stopControlPlanes } from "./planes.js";

afterAll(() => stopControlPlanes().finally(killAll), 60_000);
