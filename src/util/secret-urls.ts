// Whoever has a webhook's URL can post to it, so all of it but the host is a secret.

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

/** The host and the path. */
function keyOf(url: string): string {
  const [, host = '', path = ''] = /^\w+:\/\/(?:[^/?#]*@)?([^/?#]*)([^?#]*)/.exec(url) ?? [];
  return `${host.toLowerCase()}${path.endsWith('/') ? path.slice(0, -1) : path}`;
}
