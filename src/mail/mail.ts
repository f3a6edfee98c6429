import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { MINUTE, SECOND } from '../time/units.js';
import { messageOf } from '../util/errors.js';
import { isLoopback } from '../util/net/loopback.js';
import { Undelivered } from '../util/net/post.js';
import { requireOwn } from '../util/own-files.js';
import { HOST } from '../util/process.js';
import { printable, redact } from '../util/text.js';

/** nodemailer's time limits. A server may scan a mail for ten minutes (RFC 5321, 4.5.3.2.6). */
const TIMEOUTS = { connectionTimeout: 10 * SECOND, greetingTimeout: 10 * SECOND, socketTimeout: 10 * MINUTE };
const MOST_REMEMBERED = 1000;

/** The recipients who still lack a mail, for each mail that a server has deferred for some of them. */
const owed = new Map<string, string[]>();

interface Rejection {
  command?: string;
  recipient?: string;
  response?: string;
  responseCode?: number;
}

export interface Mail {
  to: string[];
  /** Default: the SMTP login if that is an address, or else this user at this host. */
  from: string | undefined;
  subject: string;
  text: string;
  /** The id is the same each time that this mail is tried. */
  id: string;
}

/** Sends plain text through `mailer`, which is `'sendmail'` or an SMTP server's URL. */
export async function sendMail(mailer: string, { to, from, subject, text, id }: Mail): Promise<void> {
  const { createTransport } = requireOwn<typeof import('nodemailer')>('nodemailer');
  const transport =
    mailer === 'sendmail'
      ? createTransport({ sendmail: true, newline: 'unix', path: sendmailPath() })
      : createTransport(withOptions(mailer));
  const mailbox = (address: string) => ({ name: '', address });
  const key = `${mailer} ${to} ${id}`;
  const rest = owed.get(key);
  const sender = from ?? senderFor(mailer);
  let rejections: Rejection[];
  try {
    const sent = await transport.sendMail({
      from: mailbox(sender),
      ...(rest && { envelope: { from: sender, to: rest } }),
      to: to.map(mailbox),
      subject: printable(subject),
      text,
      messageId: `<${id}@clockwork>`,
      headers: { 'Auto-Submitted': 'auto-generated' },
    });
    rejections = (sent as { rejectedErrors?: Rejection[] }).rejectedErrors ?? [];
  } catch (error) {
    const refused = isForGood(error as Rejection);
    throw new Undelivered(reasonOf(error, mailer), {
      refused,
      partly: refused && rest !== undefined,
    });
  } finally {
    transport.close();
  }
  owed.delete(key);
  if (rejections.length === 0) return;
  const later = rejections.flatMap((each) => (isForGood(each) ? [] : (each.recipient as string)));
  if (owed.size >= MOST_REMEMBERED) owed.delete(owed.keys().next().value as string);
  if (later.length > 0) owed.set(key, later);
  const reasons = rejections.map(({ recipient, response }) => `${recipient} (${response})`).join(', ');
  throw new Undelivered(printable(`the server took the mail, but not for ${reasons}`), {
    partly: later.length === 0,
  });
}

function isForGood({ responseCode = 0 }: Rejection): boolean {
  return responseCode >= 500;
}

/** The name of the user that the clock runs as. In a container it may have none. */
export function ownUser(): string {
  try {
    return userInfo().username;
  } catch {
    return 'clockwork';
  }
}

function senderFor(mailer: string): string {
  const login = mailer === 'sendmail' ? '' : decodeURIComponent(new URL(mailer).username);
  return login.includes('@') ? login : `${ownUser()}@${HOST}`;
}

/** Finds sendmail. It is usually in /usr/sbin, which is not on most users' PATH. */
function sendmailPath(): string {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/lib'];
  const path = folders.map((folder) => join(folder, 'sendmail')).find((file) => existsSync(file));
  if (path) return path;
  throw new Undelivered('sendmail was not found. Install one, or give an smtp:// URL', { refused: true });
}

function withOptions(mailer: string): string {
  const url = new URL(mailer);
  for (const [name, ms] of Object.entries(TIMEOUTS)) {
    if (!url.searchParams.has(name)) url.searchParams.set(name, String(ms));
  }
  if (needsTls(url)) url.searchParams.set('requireTLS', 'true');
  return url.href;
}

/** A password is sent without TLS only to this machine. */
function needsTls({ password, hostname }: URL): boolean {
  return password !== '' && !isLoopback(hostname);
}

function reasonOf(error: unknown, mailer: string): string {
  const reason = printable(redact(messageOf(error)));
  return (error as Rejection).command === 'STARTTLS' && needsTls(new URL(mailer))
    ? `the server would not start TLS, so it was not sent the password (${reason}). Use smtps://, or a port that has STARTTLS, such as 587`
    : reason;
}
