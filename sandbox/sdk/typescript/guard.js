// Confines this process to the loopback ports that a test names, as guard.py does for Python.
// The clients have real hosts built in. Any attempt to resolve or reach one ends the process.

import dgram from "node:dgram";
import dns from "node:dns";
import net from "node:net";

const EXIT_CODE = 3;

/** @type {Set<string>} */
const allowed = new Set();

/**
 * Not an exception: the clients catch those and carry on with a default.
 * @param {unknown} target
 * @returns {never}
 */
function stop(target) {
  console.error(`guard: ${JSON.stringify(target)} is not the sandbox`);
  process.exit(EXIT_CODE);
}

/** Blocks every address until `allow` names it. Call it before a client is loaded. */
export function confine() {
  for (const name of Object.keys(process.env)) {
    if (name.toLowerCase().endsWith("_proxy")) delete process.env[name];
  }
  // HTTP, TLS and fetch all connect through this method.
  const connect = net.Socket.prototype.connect;
  Object.assign(net.Socket.prototype, {
    /** @param {unknown[]} given */
    connect(...given) {
      const [first, second] = given.flat();
      const target = typeof first === "object" ? Object(first) : { port: first, host: second };
      const address = `${target.host}:${target.port}`;
      if (target.path || !allowed.has(address)) stop(address);
      return Reflect.apply(connect, this, given);
    },
  });
  for (const resolver of [dns, dns.promises, dns.Resolver.prototype, dns.promises.Resolver.prototype]) {
    for (const name of Object.getOwnPropertyNames(resolver)) {
      if (/^(lookup|resolve|reverse)/.test(name)) Object.assign(resolver, { [name]: stop });
    }
  }
  Object.assign(dgram.Socket.prototype, { connect: () => stop("UDP"), send: () => stop("UDP") });
}

/**
 * Opens the way to `url`, which must hold a literal loopback address and a port.
 * @param {string} url
 */
export function allow(url) {
  const { hostname, port } = new URL(url);
  if (!net.isIPv4(hostname) || !hostname.startsWith("127.") || !port) stop(url);
  allowed.add(`${hostname}:${port}`);
  return url;
}
