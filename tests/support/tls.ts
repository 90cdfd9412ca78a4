import { once } from "node:events";
import { connect } from "node:tls";

/** The certificate that a loopback server shows, once it is verified against `options.ca`. */
export async function servedCertificate(port, options) {
  const socket = connect({ host: "127.0.0.1", port, ALPNProtocols: ["h2"], ...options });
  try {
    await once(socket, "secureConnect");
    return socket.getPeerCertificate();
  } finally {
    socket.destroy();
  }
}
