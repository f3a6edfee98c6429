// Hides secrets in URLs. Anyone with a webhook's URL can post to it, so only its host is shown.

/** Matches the end of PGPASSWORD, client_secret or --api-key, but not of PGPASSFILE or --token-url. */
export const SECRET_NAME = String.raw`(?:pass(?:word|wd|phrase)|(?<![a-z])(?:pg|db|ssh)?pass|(?<=[_;-])pwd?|secret(?:_?key_base)?|token|credentials?|(?<![a-z])(?:auth|bearer|pat|sig|signature)|(?:api|access|secret|private|license|master|auth|account|encryption|app)[_-]?key|(?<=[a-z]_)key)\d{0,2}`;
/** Tokens in a query or after "Bearer". A bearer token has a digit or is long, unlike an ordinary word. */
const TOKENS = new RegExp(
  String.raw`([?&](?:[\w-]{0,50}${SECRET_NAME}|key|pwd?)=)[^\s&#"'\\$*][^\s&#"'\\]*|(\bBearer +)(?=[\w.~+/-]{0,19}\d|[\w.~+/-]{20})[\w.~+/-]{6,}=*`,
  'gi',
);

const secrets = new Set<string>();

/** Has `redact` hide this URL from now on. */
export function keepSecret(url: string): void {
  secrets.add(keyOf(url));
}

export function hideSecretUrls(text: string): string {
  if (secrets.size === 0) return text;
  return text.replace(/\b(https?:\/\/)[^\s"'`<>\\]*[^\s"'`<>\\.,;:)\]]/gi, (url, scheme: string) => {
    const key = keyOf(url);
    const isSecret = secrets.has(key) || secrets.has(key.replace(/\/(start|fail|log|\d+)$/, ''));
    return isSecret ? `${scheme}${key.split('/')[0]}/***` : url;
  });
}

export function hideTokens(text: string): string {
  return text.replace(TOKENS, '$1$2***');
}

/** The host and the path. */
function keyOf(url: string): string {
  const [, host = '', path = ''] = /^\w+:\/\/(?:[^/?#]*@)?([^/?#]*)([^?#]*)/.exec(url) ?? [];
  return `${host.toLowerCase()}${path.endsWith('/') ? path.slice(0, -1) : path}`;
}
