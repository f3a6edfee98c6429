// Mails a crontab job's output, as cron does.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { patienceFor } from '../define/destinations.js';
import type { Run } from '../define/public-types.js';
import { SECOND } from '../time/units.js';
import { messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { inTime, type Undelivered } from '../util/net/post.js';
import { HOST } from '../util/process.js';
import { redact } from '../util/text.js';
import { systemTime } from '../util/time-source.js';
import { ownUser, sendMail } from './mail.js';

/** The waits between tries. Unlike an alert, a mail is not stored, but the output is in the history. */
const WAITS = [1, 4, 15, 45].map((seconds) => seconds * SECOND);

export interface MailTo {
  mailer: string;
  /** Default: the user that the job runs as. */
  to: string[] | undefined;
  from: string | undefined;
  user: string | undefined;
}

/** Mails the output, with retries. It logs a failure, and never rejects. */
export async function mailOutput(
  mailTo: MailTo,
  run: Run,
  output: string,
  log: Log | undefined,
): Promise<void> {
  const { mailer, user = ownUser(), to = [user], from } = mailTo;
  const subject = `Cron <${user}@${HOST}> ${run.job}`;
  const id = hash('sha256', `${HOST} ${run.id} ${run.attempt}`).slice(0, 32);
  const mail = { to, from, subject, id, text: redact(output) };
  for (const wait of [...WAITS, undefined]) {
    try {
      return await inTime(systemTime, patienceFor('mail'), () => sendMail(mailer, mail));
    } catch (error) {
      const { refused, partly } = (error as Undelivered).advice ?? {};
      const isLast = wait === undefined || refused || partly;
      const message = `The output of ${run.job} was not mailed${partly ? ' to all' : ''}: ${messageOf(error)}`;
      const fields = { job: run.job, runId: run.id };
      if (isLast) return log?.write('error', message, fields);
      if (wait === WAITS[0]) log?.write('warn', `${message}. Trying again`, fields);
      await sleep(wait);
    }
  }
}
