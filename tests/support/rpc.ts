import { once } from "node:events";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { createRpcHandler } from "../../src/rpc/handler.js";
import { watchCredentials } from "../../src/support/tls/credentials.js";
import { issue } from "../../src/support/tls/issue.js";
import { mutualPathsIn } from "../../src/support/tls/material.js";
import { listenTls } from "../../src/support/tls/server.js";
import { scratchDirectory } from "./basics.js";

export const serving = (service, methods) =>
  createRpcHandler({ allowedPeers: [], routes: (router) => router.service(service, methods) });

/** A CA, and one certificate from it for clients and for loopback servers. Disposing of it stops those servers. */
export async function createTrust() {
  const cleanup = new AsyncDisposableStack();
  const { path } = cleanup.use(scratchDirectory());
  const authority = await issue({ commonName: "tests", days: 1, isAuthority: true });
  const pair = await issue({ commonName: "guard", hosts: ["guard.test", "127.0.0.1"], days: 1 }, authority);
  writeKeyPair(path, pair, authority.cert);
  const credentials = cleanup.adopt(watchCredentials({ paths: mutualPathsIn(path) }), ({ stop }) => stop());

  async function listen(handle, { host = "127.0.0.1", port = 0 } = {}) {
    const replica = {
      calls: 0,
      connections: new Set(),
      /** Closes every connection, so that the client must choose an address again. */
      hangUp() {
        const open = [...replica.connections].filter(({ destroyed }) => !destroyed);
        const closed = Promise.all(open.map((session) => once(session, "close")));
        for (const session of open) session.destroy();
        return closed;
      },
    };
    function handler(request, response) {
      replica.calls++;
      replica.connections.add(request.stream.session);
      handle(request, response);
    }
    const server = await listenTls({ credentials, host, port, minVersion: "TLSv1.3", allowHTTP1: false, handler });
    cleanup.defer(() => replica.hangUp().then(server.close));
    return Object.assign(replica, { port: server.port });
  }

  return { material: credentials.current, listen, [Symbol.asyncDispose]: () => cleanup.disposeAsync() };
}
