import { codeOf } from '../errors.js';

/** Whether connecting failed since no known authority has signed the server's certificate, or it has expired. */
export function isUntrusted(error: unknown): boolean {
  return /^(UNABLE_TO_(GET_ISSUER|VERIFY)|(DEPTH_ZERO_)?SELF_SIGNED|CERT_)/.test(codeOf(error) ?? '');
}
