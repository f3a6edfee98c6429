import { existsSync, readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import { codeOf, messageOf } from '../../util/errors.js';
import { isUntrusted } from '../../util/net/tls.js';
import { type PostgresUrl, Unfit } from './url.js';

const FILES = ['sslrootcert', 'sslcert', 'sslkey'];
const MODE_OF_SSL = new Map([
  ['0', 'disable'],
  ['false', 'disable'],
  ['no-verify', 'no-verify'],
]);
const MODES_OF_VARIABLE = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'];
/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep the authorities that they trust. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

export const UNCHECKED: ConnectionOptions = { rejectUnauthorized: false };

/**
 * The TLS that the URL or the variables ask for: `false` for none, undefined if they do not say. Unlike in psql,
 * every mode checks the certificate and the host's name unless it says otherwise, as node-postgres 8 always has.
 * Files are read for each connection, so a renewed certificate needs no restart.
 */
export function tlsOf(url: PostgresUrl): ConnectionOptions | false | undefined {
  const mode = modeOf(url);
  if (mode === undefined) return undefined;
  if (mode === 'disable') return false;
  const [authority, cert, key] = FILES.map((name) => url.get(name) ?? process.env[`PG${name.toUpperCase()}`]);
  const options = {
    ca: read('sslrootcert', authority === 'system' ? systemBundle() : authority),
    cert: read('sslcert', cert),
    key: read('sslkey', key),
    passphrase: url.get('sslpassword'),
  };
  const likePsql = url.get('uselibpqcompat') === 'true' && url.get('sslmode') && authority !== 'system';
  if (mode === 'no-verify' || (likePsql && (mode === 'prefer' || (mode === 'require' && !authority)))) {
    return { ...options, ...UNCHECKED };
  }
  // Skipping the check of the host's name is safe only with the user's own certificate authority.
  if (likePsql && authority && (mode === 'require' || mode === 'verify-ca')) {
    return { ...options, checkServerIdentity: () => undefined };
  }
  return options;
}

function isTlsMissing(error: unknown): boolean {
  return messageOf(error) === 'The server does not support SSL connections';
}

/** Advice on how to change the URL, if TLS is why connecting failed. */
export function tlsAdvice(url: PostgresUrl, error: unknown): string | undefined {
  const code = codeOf(error) ?? '';
  if (isTlsMissing(error)) {
    return `the server does not offer TLS. To connect without it, write ${url.with({ sslmode: 'disable', sslnegotiation: undefined })}`;
  }
  if (/^ERR_OSSL/.test(code))
    return `sslcert or sslkey cannot be used (${messageOf(error)}). Each takes a PEM file.`;
  const authority = url.get('sslrootcert')?.replace(/^system$/, '') || 'ca.pem';
  const unchecked = `To encrypt without checking who answers, write ${url.with({ sslmode: 'no-verify' })}`;
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const byAuthority = url.with({ sslmode: 'verify-ca', sslrootcert: authority, uselibpqcompat: 'true' });
    return `its certificate is for another host (${messageOf(error)}). Connect by that name or, to check only who signed it, write ${byAuthority}\n${unchecked}`;
  }
  if (!isUntrusted(error)) return undefined;
  const checked = url.with({ sslmode: 'verify-full', sslrootcert: 'ca.pem' });
  return `its certificate is not trusted (${messageOf(error)}). Save your provider's CA certificate as ca.pem, and write ${checked}\n${unchecked}`;
}

function modeOf(url: PostgresUrl): string | undefined {
  const [mode, ssl] = [url.get('sslmode'), url.get('ssl')];
  if (mode) return mode;
  if (FILES.some((name) => url.get(name))) return 'verify-full';
  if (ssl) return MODE_OF_SSL.get(ssl) ?? 'verify-full';
  if (url.get('sslnegotiation') === 'direct') return 'verify-full';
  return MODES_OF_VARIABLE.find((known) => known === process.env.PGSSLMODE);
}

/** The system's CA bundle. If there is none, Node's own list of authorities is used. */
function systemBundle(): string | undefined {
  return process.env.SSL_CERT_FILE || SYSTEM_BUNDLES.find((path) => existsSync(path));
}

function read(parameter: string, path: string | undefined): string | undefined {
  try {
    return path ? readFileSync(path, 'utf8') : undefined;
  } catch (error) {
    throw new Unfit(
      `its ${parameter} cannot be read (${messageOf(error)}). A relative path starts from ${process.cwd()}.`,
    );
  }
}
