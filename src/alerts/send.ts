import type { Alert } from '../define/alert.js';
import type { Destination } from '../define/destinations.js';
import { post } from '../util/net/post.js';
import { FORMS } from './forms.js';

/** The least time between two messages, by each service's rate limit. */
export const SPACING: Partial<Record<Destination['service'], number>> = {
  slack: 1000,
  discord: 500,
  teams: 300,
};

/** Resolves once the destination has taken the alert. What it rejects with may be an `Undelivered`. */
export type Sender = (destination: Destination, alert: Alert, signal: AbortSignal) => Promise<void>;

export const send: Sender = async (destination, alert, signal) => {
  if (destination.service !== 'mail')
    return post(FORMS[destination.service](alert, new URL(destination.url)), signal);
  const { url, to, from } = destination;
  const { id, message } = alert;
  const { sendMail } = await import('../mail/mail.js');
  await sendMail(url, { to, from, id, subject: message.split('\n', 1)[0] as string, text: `${message}\n` });
};

/** A destination as the log may show it. */
export function nameOf({ service, url }: Destination): string {
  return `${service} at ${new URL(url).host}`;
}
