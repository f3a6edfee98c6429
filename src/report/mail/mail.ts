import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { SECOND } from '../../time/units.js';
import { messageOf } from '../../util/errors.js';
import { requireOwn } from '../../util/own-files.js';
import { Undelivered } from '../../util/post.js';
import { HOST } from '../../util/process.js';
import { printable, redact } from '../../util/text.js';

const PATIENCE = 10 * SECOND;

export interface Mail {
  to: string[];
  /** Default: the user that logs in to the server if that is an address, and else this user at this host. */
  from: string | undefined;
  subject: string;
  text: string;
  /** The same each time that this mail is tried. */
  id: string;
}

/** Sends plain text through `mailer`, which is `'sendmail'` or an SMTP server's URL. */
export async function sendMail(mailer: string, { to, from, subject, text, id }: Mail): Promise<void> {
  const { createTransport } = requireOwn<typeof import('nodemailer')>('nodemailer');
  const transport =
    mailer === 'sendmail'
      ? createTransport({ sendmail: true, newline: 'unix', path: sendmailPath() })
      : createTransport(withTimeouts(mailer));
  const mailbox = (address: string) => ({ name: '', address });
  try {
    await transport.sendMail({
      from: mailbox(from ?? senderFor(mailer)),
      to: to.map(mailbox),
      subject: printable(subject),
      text,
      messageId: `<${id}@clockwork>`,
      headers: { 'Auto-Submitted': 'auto-generated' },
    });
  } catch (error) {
    const { responseCode = 0 } = error as { responseCode?: number };
    throw new Undelivered(printable(redact(messageOf(error))), { refused: responseCode >= 500 });
  } finally {
    transport.close();
  }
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

/** It is in /usr/sbin, which is not on most users' PATH. */
function sendmailPath(): string {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/lib'];
  const path = folders.map((folder) => join(folder, 'sendmail')).find((file) => existsSync(file));
  if (path) return path;
  throw new Undelivered('sendmail was not found. Install one, or give an smtp:// URL', { refused: true });
}

/** Left to itself, nodemailer waits for minutes. It reads its options from the query. */
function withTimeouts(mailer: string): string {
  const url = new URL(mailer);
  for (const name of ['connectionTimeout', 'greetingTimeout', 'socketTimeout']) {
    if (!url.searchParams.has(name)) url.searchParams.set(name, String(PATIENCE));
  }
  return url.href;
}
