import { apiServerContract } from "../contract/suite.js";
import { controlPlanes } from "./planes.js";

apiServerContract(async () => (await controlPlanes()).planes[2].api);
