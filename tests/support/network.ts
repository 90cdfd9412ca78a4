import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * A loopback TCP relay that stands in for a network or a Service. `targets` are tried in turn.
 * A connection that lives through `swallow` stays dead, as after a lost NAT entry.
 */
export async function startRelay(targets, { delayMs = 0, host = "127.0.0.1", port = 0 } = {}) {
  const links = new Set();
  let swallowing = false;
  let turn = 0;

  async function dial() {
    const order = relay.targets.map((_, index) => relay.targets[(turn + index) % relay.targets.length]);
    turn++;
    for (const target of order) {
      const socket = connect({ host: "127.0.0.1", port: target, noDelay: true });
      if (await once(socket, "connect").catch(() => false)) return socket;
    }
  }

  const server = createServer({ noDelay: true }, async (client) => {
    const link = { dead: swallowing, sockets: [client] };
    links.add(link);
    relay.accepted++;
    client.on("error", () => undefined).on("close", () => links.delete(link));
    client.pause();
    const upstream = link.dead ? undefined : await dial();
    if (!upstream) return link.dead ? client.resume() : client.resetAndDestroy();
    link.sockets.push(upstream.on("error", () => undefined));
    const pass = (action) => link.dead || (delayMs > 0 ? setTimeout(action, delayMs) : action());
    for (const [from, to] of [link.sockets, link.sockets.toReversed()]) {
      from.on("data", (chunk) => pass(() => to.write(chunk))).on("close", () => pass(() => to.end()));
    }
    client.on("close", () => link.dead && upstream.destroy()).resume();
  });
  await once(server.listen({ port, host, backlog: 2_048 }), "listening");

  const relay = {
    port: server.address().port,
    targets,
    accepted: 0,
    swallow() {
      swallowing = true;
      for (const link of links) link.dead = true;
    },
    heal() {
      swallowing = false;
    },
    [Symbol.dispose]() {
      server.close();
      for (const { sockets } of links) for (const socket of sockets) socket.destroy();
    },
  };
  return relay;
}

/** A loopback HTTPS server. `fetch` answers each request. */
export function startHttps({ cert, key }, fetch) {
  const server = Bun.serve({ hostname: "127.0.0.1", port: 0, tls: { cert, key }, idleTimeout: 0, fetch });
  return { port: server.port, url: `https://127.0.0.1:${server.port}`, [Symbol.asyncDispose]: () => server.stop(true) };
}

/** Stands between a guard and a real API server. `intercept` may answer in its place. */
export function startApiProxy(plane, { authority, serving }, intercept) {
  return startHttps(serving, async (request) => {
    const url = new URL(request.url);
    const own = await intercept(url, request);
    if (own) return own;
    const { method, headers, signal } = request;
    const options = { method, signal, body: (await request.text()) || undefined, tls: { ca: authority.cert } };
    headers.delete("host");
    return await fetch(plane.url + url.pathname + url.search, { ...options, headers }).catch(
      () => new Response("", { status: 502 }),
    );
  });
}
