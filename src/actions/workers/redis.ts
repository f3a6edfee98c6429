// Connections to Redis that have a time limit and come back by themselves, to one server or to a cluster.
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { codeOf, messageOf, UsageError } from '../../util/errors.js';
import { isUntrusted } from '../../util/net/tls.js';

type Ioredis = typeof import('ioredis');

/** How long connecting, or waiting for any reply, may take. A worker's wait for a message must be shorter. */
const REDIS_LIMIT = 4000;
/** Errors from a server that takes no writes. Reconnecting may find the new primary, and spaces the tries. */
const TAKES_NO_WRITES = /\b(READONLY|UNBLOCKED|MASTERDOWN|MISCONF|OOM)\b/;
const OLDEST = 5;

/** What a server has said of itself. */
export interface RedisServer {
  /** Whether the keys of one command must share a hash tag, as in a cluster or behind a cluster's proxy. */
  isSharded: boolean;
  connect(options: RedisOptions): Redis | Cluster;
}

/** Checks the URL, and returns a function that asks the server what kind of server it is. */
export function redisAt(
  url: string,
  load: () => Ioredis,
  trouble: (error: unknown) => void,
): () => Promise<RedisServer> {
  const tls = tlsOf(url);
  const usual: RedisOptions = {
    connectTimeout: REDIS_LIMIT,
    socketTimeout: REDIS_LIMIT,
    disconnectTimeout: 500,
    reconnectOnError: ({ message }) => TAKES_NO_WRITES.test(message),
  };
  const pause = (tries: number) => Math.min(250 * tries, 1000);
  const single = (options: RedisOptions) =>
    new (load().Redis)(url, { ...usual, retryStrategy: pause, ...(tls && { tls }), ...options });

  return async () => {
    const probe = single({ retryStrategy: null, lazyConnect: true });
    const { isCluster, isSharded } = await examine(probe).finally(() => probe.disconnect());
    const { host, port, username, password, family } = probe.options;
    const cluster = ({ enableOfflineQueue = true, ...options }: RedisOptions) =>
      new (load().Cluster)([{ host, port }], {
        enableOfflineQueue,
        clusterRetryStrategy: pause,
        slotsRefreshInterval: 5000,
        // A certificate is for a node's name, and not for its address.
        dnsLookup: (name, done) => done(null, name),
        redisOptions: {
          ...usual,
          username,
          password,
          family,
          ...(tls && { tls: { ...tls, servername: undefined } }),
          ...options,
        },
      });
    return {
      isSharded,
      connect: (options) =>
        (isCluster ? cluster(options) : single(options)).on('error', (error) => trouble(explained(error))),
    };
  };
}

async function examine(probe: Redis): Promise<{ isCluster: boolean; isSharded: boolean }> {
  // Keeps the real error, since an interrupted command says only that the connection has closed.
  let cause: unknown;
  probe.on('error', (error) => {
    cause ??= error;
  });
  try {
    await probe.connect();
    const info = await probe
      .info()
      .catch((error: unknown) => (/^NOPERM/.test(messageOf(error)) ? '' : Promise.reject(error)));
    if (/^(redis|server)_mode:sentinel/m.test(info)) {
      throw new Error(
        'it is a Sentinel, which holds no data. Give workers an address that always leads to the primary',
      );
    }
    const version = /^redis_version:(\S+)/m.exec(info)?.[1] ?? '';
    if (Number.parseInt(version, 10) < OLDEST)
      throw new Error(`it is version ${version}, and BullMQ needs ${OLDEST} or later`);
    const isCluster = /^cluster_enabled:1/m.test(info);
    const across = await probe.exists('bull:clockwork-a', 'bull:clockwork-b').catch(messageOf);
    return { isCluster, isSharded: isCluster || /^CROSSSLOT/.test(String(across)) };
  } catch (error) {
    throw explained(cause ?? error);
  }
}

/** Reads the TLS options from `sslmode` and `sslrootcert`, as in a PostgreSQL URL. */
function tlsOf(text: string): ConnectionOptions | undefined {
  const url = URL.parse(text);
  if (!url) {
    throw new UsageError(
      'workers cannot be read. Write it like "redis://:password@host:6379", with each / ? and # of the password as %2F %3F and %23. Of a cluster, name any one node.',
    );
  }
  const [mode, authority] = ['sslmode', 'sslrootcert'].map((name) => url.searchParams.get(name));
  if (url.protocol !== 'rediss:') {
    if (mode || authority)
      throw new UsageError('sslmode and sslrootcert have no effect on redis://. Write rediss://.');
    return undefined;
  }
  if (mode && mode !== 'no-verify' && mode !== 'verify-full')
    throw new UsageError('In a rediss:// URL, sslmode is "no-verify" or "verify-full".');
  const host = url.hostname.replace(/^\[|\]$/g, '');
  try {
    return {
      servername: isIP(host) ? undefined : host,
      ...(mode === 'no-verify' && { rejectUnauthorized: false }),
      ca: authority ? readFileSync(authority) : undefined,
    };
  } catch (error) {
    throw new UsageError(
      `The sslrootcert of workers cannot be read (${messageOf(error)}). A relative path starts from ${process.cwd()}.`,
    );
  }
}

function explained(error: unknown): unknown {
  if (!isUntrusted(error) && codeOf(error) !== 'ERR_TLS_CERT_ALTNAME_INVALID') return error;
  return new Error(
    `its certificate is not trusted (${messageOf(error)}). Save your provider's CA certificate, and end the URL with ?sslrootcert=ca.pem ` +
      'or, to encrypt without checking who answers, with ?sslmode=no-verify',
  );
}
