// Reads the URLs of `notify`, `ping`, `post()` and CLOCKWORK_MAIL. Each is a secret, so no error shows it.
import { MINUTE, SECOND } from '../time/units.js';
import { UsageError } from '../util/errors.js';
import { keepSecret } from '../util/secret-urls.js';

const LONGEST_URL = 4096;
const MOST_DESTINATIONS = 20;

/** The hosts and paths that identify each service. Other URLs name it in the scheme: `ntfy+https://`. */
const SERVICES = {
  slack: /^hooks\.slack(-gov)?\.com\//,
  discord: /^(\w+\.)?discord(app)?\.com\/api\//,
  teams:
    /^[^/]+\.(webhook\.office(365)?\.(com|us)|logic\.azure\.(com|us|cn)|api\.(powerplatform\.com|(gov|high)\.powerplatform\.microsoft\.us|appsplatform\.us))\//,
  ntfy: /^ntfy\./,
};
export type Service = keyof typeof SERVICES | 'webhook';

/** The hosts and paths that identify each monitor. Any other URL is treated as Healthchecks. */
const MONITORS = {
  healthchecks: /^hc-ping\.com\//,
  kuma: /\/api\/push\/[^/]+\/?$/,
  cronitor: /^(\w+\.)?cronitor\.(link|io)\//,
  betterstack: /\/api\/v1\/heartbeat\/[^/]+\/?$/,
};
export type Monitor = keyof typeof MONITORS;

/** Where alerts go. */
export type Destination =
  | { service: Service; url: string }
  | { service: 'mail'; url: string; to: string[]; from: string | undefined };

/** One URL or a list. Text may hold several, parted by spaces or commas. */
export function readNotify(value: unknown, name: string): Destination[] {
  const urls = (Array.isArray(value) ? value : [value]).flatMap((item: unknown) => {
    if (typeof item === 'string') return item.replace(/,(?=\s|$|[a-z+]+:\/\/)/gi, ' ').match(/\S+/g) ?? [];
    throw new UsageError(
      `${name} takes a URL or a list of them, and was given ${item === undefined ? 'undefined. Is a variable not set?' : 'something that is not text.'}`,
    );
  });
  if (urls.length > MOST_DESTINATIONS)
    throw new UsageError(`${name} takes at most ${MOST_DESTINATIONS} URLs.`);
  return [...new Set(urls)].map((url, index, { length }) =>
    destinationOf(url, length > 1 ? `URL ${index + 1} of ${name}` : name),
  );
}

/** Empty text, as an unset variable often is, means no ping. */
export function readPing(value: unknown, name: string): string | undefined {
  const text = typeof value === 'string' ? value.trim() : undefined;
  if (text === '') return undefined;
  const [prefix, rest] = prefixOf(text ?? '', Object.keys(MONITORS));
  const advice =
    'Write it like "https://hc-ping.com/<uuid>", after healthchecks+, kuma+, cronitor+ or betterstack+ if need be.';
  return `${prefix ? `${prefix}+` : ''}${webUrl(rest, name, advice).href}`;
}

/** Splits a URL from `readPing` into its kind of monitor and its address. */
export function monitorAt(ping: string): { monitor: Monitor; url: URL } {
  const [prefix, rest] = prefixOf(ping, Object.keys(MONITORS));
  const url = new URL(rest);
  return { monitor: (prefix ?? knownAs(url, MONITORS) ?? 'healthchecks') as Monitor, url };
}

/** `'sendmail'`, or the URL of an SMTP server. */
export function readMailer(value: string, name: string): string {
  if (value.toLowerCase() === 'sendmail') return 'sendmail';
  return parse(value, /^smtps?:$/, name, 'Write "sendmail", or "smtp://mail.example.com".').href;
}

/** The addresses in a list such as `MAILTO`. A name without `@` is a user on the mail server. */
export function readAddresses(text: string, name: string): string[] {
  const addresses = text
    .replace(/[^,<>\p{Cc}]{0,200}<([^<>]*)>/gu, '$1')
    .split(/[\s,;]+/)
    .filter(Boolean);
  if (addresses.every((address) => /^(?!-)[^@<>()"\\:\p{Cc}]+(@[\p{L}\d._-]+)?$/u.test(address)))
    return addresses;
  throw new UsageError(
    `${name} is not a list of mail addresses. Write it like "ops@example.com,dev@example.com".`,
  );
}

function destinationOf(text: string, name: string): Destination {
  const advice = 'Write a webhook\'s "https://…", or "smtp://mail.example.com?to=ops@example.com".';
  if (/^smtps?:/i.test(text)) return mailDestination(parse(text, /^smtps?:$/, name, advice), name);
  const [prefix, rest] = prefixOf(text, [...Object.keys(SERVICES), 'webhook']);
  const url = webUrl(rest, name, advice);
  const service = (prefix ?? knownAs(url, SERVICES) ?? 'webhook') as Service;
  if (service === 'ntfy') checkTopic(url, name);
  return { service, url: url.href };
}

function prefixOf(text: string, names: string[]): [prefix: string | undefined, rest: string] {
  const prefix = names.find((name) => text.slice(0, name.length + 1).toLowerCase() === `${name}+`);
  return [prefix, prefix ? text.slice(prefix.length + 1) : text];
}

function knownAs({ hostname, pathname }: URL, known: Record<string, RegExp>): string | undefined {
  return Object.keys(known).find((name) => known[name]?.test(hostname + pathname));
}

/** Checks the ntfy topic. Outside ntfy.sh only the last segment counts, as a proxy may add to the path. */
function checkTopic({ hostname, pathname }: URL, name: string): void {
  const topic = pathname.slice(hostname === 'ntfy.sh' ? 1 : pathname.lastIndexOf('/') + 1);
  if (/^[\w-]{1,64}$/.test(topic)) return;
  throw new UsageError(
    `${name} names no topic that ntfy takes: 1 to 64 letters, digits, "-" and "_", with nothing after. Write it like "https://ntfy.sh/my-jobs".`,
  );
}

function mailDestination(url: URL, name: string): Destination {
  // In an address, "+" is itself and not a space.
  const query = new URLSearchParams(url.search.replaceAll('+', '%2B'));
  const [to = [], [from] = []] = ['to', 'from'].map((key) => {
    const addresses = readAddresses(query.getAll(key).join(), `"${key}" in ${name}`);
    query.delete(key);
    return addresses;
  });
  if (to.length === 0)
    throw new UsageError(`${name} names nobody to mail. End it with "?to=ops@example.com".`);
  url.search = query.toString();
  return { service: 'mail', url: url.href, to, from };
}

export function webUrl(text: string, name: string, advice: string): URL {
  const url = parse(text, /^https?:$/, name, advice);
  keepSecret(text);
  keepSecret(url.href);
  return url;
}

function parse(text: string, schemes: RegExp, name: string, advice: string): URL {
  const url = text.length <= LONGEST_URL && !/[\s\p{Cc}]/u.test(text) ? URL.parse(text) : null;
  if (url?.hostname && schemes.test(url.protocol) && isDecodable(`${url.username}:${url.password}`))
    return url;
  const hint = /:.*[/#?%].*@/.test(text.slice(0, LONGEST_URL).replace('://', ''))
    ? ' In a password, write "/" as %2F, "#" as %23, "?" as %3F and "%" as %25.'
    : '';
  throw new UsageError(
    `${name} is not a URL that can be used (it is not shown, as it may hold a secret). ${advice}${hint}`,
  );
}

function isDecodable(text: string): boolean {
  try {
    return Boolean(decodeURIComponent(text));
  } catch {
    return false;
  }
}

/** The time limit of one delivery. Mail gets longer, since giving up early would send a second copy. */
export function patienceFor(service?: Destination['service']): number {
  return service === 'mail' ? 11 * MINUTE : 10 * SECOND;
}
