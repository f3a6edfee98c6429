import { codeOf } from '../errors.js';

/** Whether a connection failed because the server's certificate has no known authority, or has expired. */
export function isUntrusted(error: unknown): boolean {
  return /^(UNABLE_TO_(GET_ISSUER|VERIFY)|(DEPTH_ZERO_)?SELF_SIGNED|CERT_)/.test(codeOf(error) ?? '');
}
