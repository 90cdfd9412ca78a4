// A disruption probe for PostgreSQL: no pod goes while any replica lags.
//
// It reads pg_replication_lag_seconds from the postgres_exporter beside each replica.
//   REPLICAS         the exporters' URLs, separated by commas
//   MAX_LAG_SECONDS  the most that a replica may be behind (default 5)
//   CERTS_DIR        holds tls.crt and tls.key (default /certs)
//   PORT, HOST       where to listen (default 8443, on every interface)
import { serveProbe } from "x-pdb";

const { REPLICAS, MAX_LAG_SECONDS = "5", CERTS_DIR = "/certs", PORT = "8443", HOST } = process.env;
if (!REPLICAS || !(Number(MAX_LAG_SECONDS) >= 0)) throw new Error("set REPLICAS, and a number as MAX_LAG_SECONDS");

/**
 * @param {string} url
 * @param {AbortSignal} signal
 * @returns {Promise<{ url: string, seconds: number }>}
 */
async function lagOf(url, signal) {
  const metrics = await (await fetch(url, { signal })).text();
  const seconds = Number(/^pg_replication_lag_seconds(?:\{.*\})? (\S+)/m.exec(metrics)?.[1]);
  // Throwing refuses: a replica whose lag is unknown may be far behind.
  if (Number.isNaN(seconds)) throw new Error(`${url} does not report its lag`);
  return { url, seconds };
}

const server = await serveProbe(
  async ({ signal }) => {
    const lags = await Promise.all(REPLICAS.split(",").map((url) => lagOf(url.trim(), signal)));
    const behind = lags.find(({ seconds }) => seconds > Number(MAX_LAG_SECONDS));
    return behind ? { allowed: false, reason: `${behind.url} is ${behind.seconds} s behind` } : true;
  },
  { certsDir: CERTS_DIR, port: Number(PORT), host: HOST },
);
console.log(`listening on port ${server.port}`);
process.on("SIGTERM", () => server.close());
