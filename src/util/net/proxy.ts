// The proxy that the environment names, by the variables that curl and most HTTP clients read.
import { BlockList, isIP } from 'node:net';

/** The proxy for `url`, if any. undici's own look-up lacks ALL_PROXY, and ranges in NO_PROXY. */
export function proxyFor(url: URL): URL | undefined {
  const name = [`${url.protocol.slice(0, -1)}_proxy`, 'all_proxy'].find(variable);
  if (
    !name ||
    variable('no_proxy')
      .toLowerCase()
      .split(/[\s,]+/)
      .some((entry) => covers(entry, url))
  )
    return undefined;
  const text = variable(name);
  const proxy = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (proxy && /^https?:$/.test(proxy.protocol)) return proxy;
  // ALL_PROXY is often a SOCKS proxy that is meant for other programs.
  if (name === 'all_proxy') return undefined;
  throw new Error(
    `${name.toUpperCase()} is not the URL of an HTTP proxy. Write it like "http://proxy:3128", or add ${url.hostname} to NO_PROXY`,
  );
}

function variable(name: string): string {
  return (process.env[name] || process.env[name.toUpperCase()] || '').trim();
}

/** Whether a NO_PROXY entry covers `url`. It is "*", an address range, or a domain and optional port. */
function covers(entry: string, url: URL): boolean {
  const host = url.hostname.replace(/^\[|\]$|\.$/g, '');
  const [, range = '', bits] = /^\[?([\da-f.:]+)\]?\/(\d+)$/.exec(entry) ?? [];
  if (isIP(range)) {
    const family = isIP(range) === 4 ? 'ipv4' : 'ipv6';
    const list = new BlockList();
    list.addSubnet(range, Math.min(Number(bits), family === 'ipv4' ? 32 : 128), family);
    return isIP(host) === isIP(range) && list.check(host, family);
  }
  const [, name = entry, port] =
    (isIP(entry) ? null : /^(?:\*?\.|\[)?(.+?)\]?(?::(\d+))?$/.exec(entry)) ?? [];
  const isPort = port === undefined || port === (url.port || (url.protocol === 'https:' ? '443' : '80'));
  return isPort && (name === '*' || host === name || host.endsWith(`.${name}`));
}
