import { afterAll, describe } from "bun:test";
import { createApi } from "../../src/kube/client/api.js";
import { createMemoryStore } from "../../src/kube/storage/memory-store.js";
import { startApiServer } from "../../src/sandbox/api-server.js";
import { runControllers } from "../../src/sandbox/controllers.js";
import { issue } from "../../src/support/tls/issue.js";
import { apiServerContract, leaseStoreContract } from "../contract/suite.js";

const authority = await issue({ commonName: "ca", days: 1, isAuthority: true });
const server = startApiServer(await issue({ commonName: "api", hosts: ["127.0.0.1"], days: 1 }, authority));
runControllers(server.store);
afterAll(server.stop);
const cluster = { server: server.url, "certificate-authority-data": btoa(authority.cert) };

describe("the simulated API server", () =>
  apiServerContract(() => createApi({ cluster, user: { token: server.token } }, "tests")));
describe("the memory store", () => leaseStoreContract(createMemoryStore));
