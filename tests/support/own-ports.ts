// Preloaded. Gives each process of a parallel run its own part of the ports.
import { usePortsFrom } from "../../src/sandbox/ports.js";

const MAX_PROCESSES = 8;
const index = process.env.BUN_TEST_WORKER_ID;
if (index) usePortsFrom((Number(index) % MAX_PROCESSES) / MAX_PROCESSES);
