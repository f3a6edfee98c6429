// The proxy that the environment names, by the variables that curl and most HTTP clients read.
import { once } from 'node:events';
import { request as http, type RequestOptions } from 'node:http';
import { request as https } from 'node:https';
import { BlockList, isIP, type Socket } from 'node:net';
import { unescape as unescapeUrl } from 'node:querystring';
import { connect } from 'node:tls';
import { urlToHttpOptions } from 'node:url';
import { messageOf } from '../errors.js';

/** What to add to a request's options so that it goes through the proxy. Nothing, if it is to go directly. */
export async function viaProxy(url: URL, signal: AbortSignal): Promise<RequestOptions | undefined> {
  const proxy = proxyFor(url);
  if (!proxy) return undefined;
  const login = unescapeUrl(`${proxy.username}:${proxy.password}`);
  const headers =
    login === ':' ? {} : { 'proxy-authorization': `Basic ${Buffer.from(login).toString('base64')}` };
  const { protocol, hostname, port } = urlToHttpOptions(proxy);
  const toProxy = { protocol, hostname, port, agent: false, servername: serverNameOf(proxy) };
  if (url.protocol === 'http:')
    return {
      ...toProxy,
      path: url.origin + url.pathname + url.search,
      headers: { ...headers, host: url.host },
    };

  const path = `${url.hostname}:${url.port || 443}`;
  const asking = (protocol === 'https:' ? https : http)({
    ...toProxy,
    method: 'CONNECT',
    path,
    headers: { ...headers, host: path },
    signal,
  });
  const [{ statusCode }, socket] = (await once(asking.end(), 'connect').catch((error: unknown) => {
    throw new Error(`the proxy at ${proxy.host} cannot be used (${messageOf(error)})`);
  })) as [{ statusCode: number }, Socket];
  if (statusCode >= 300) {
    socket.destroy();
    throw new Error(`the proxy at ${proxy.host} answered ${statusCode}`);
  }
  const createConnection = () => connect({ socket, host: hostOf(url), servername: serverNameOf(url) });
  return { createConnection, headers: { host: url.host } };
}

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
  // It is often a SOCKS proxy that is meant for other programs.
  if (name === 'all_proxy') return undefined;
  throw new Error(
    `${name.toUpperCase()} is not the URL of an HTTP proxy. Write it like "http://proxy:3128", or add ${url.hostname} to NO_PROXY`,
  );
}

function variable(name: string): string {
  return (process.env[name] || process.env[name.toUpperCase()] || '').trim();
}

/** An entry of NO_PROXY is "*", a range of addresses, or a host with all below it and perhaps a port. */
function covers(entry: string, url: URL): boolean {
  const host = hostOf(url);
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

function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$|\.$/g, '');
}

/** TLS may not be told an address as the server's name. */
function serverNameOf(url: URL): string {
  return isIP(hostOf(url)) ? '' : hostOf(url);
}
