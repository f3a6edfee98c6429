import type { Command } from '../../actions/child.js';
import { readAddresses, readMailer } from '../../define/destinations.js';
import type { MailTo } from '../../mail/cron-mail.js';

/** Who gets the output of the jobs below, if CLOCKWORK_MAIL says how mail is sent. */
export class Mailing {
  readonly #mailer: string | undefined;
  #to: string[] | undefined;
  #from: string | undefined;

  constructor() {
    const mailer = process.env.CLOCKWORK_MAIL?.trim();
    this.#mailer = mailer ? readMailer(mailer, 'CLOCKWORK_MAIL') : undefined;
  }

  set(name: string, value: string): void {
    if (this.#mailer && name === 'MAILTO') this.#to = readAddresses(value, name);
    if (this.#mailer && name === 'MAILFROM') [this.#from] = readAddresses(value, name);
  }

  /** How to mail the output of a job of `user`. With no MAILTO, only sendmail can mail the user by name. */
  for(user: string | undefined): Command['withOutput'] {
    const mailer = this.#mailer;
    if (!mailer || this.#to?.length === 0 || (!this.#to && mailer !== 'sendmail')) return undefined;
    const mailTo: MailTo = { mailer, to: this.#to, from: this.#from, user };
    return async (...what) => (await import('../../mail/cron-mail.js')).mailOutput(mailTo, ...what);
  }
}
