import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { Clock, connect, describe, type StoredSchedule, UsageError, upcoming } from 'clockwork';
import { statusPage } from 'clockwork/web';
import pg from 'pg';
import { accountsOf, TABLE } from './accounts.js';
import { addJobs } from './jobs.js';

const { DATABASE_URL, PORT = '3000' } = process.env;
if (!DATABASE_URL) throw new Error('Set DATABASE_URL, like postgres://localhost/trials.');
const pool = new pg.Pool({ connectionString: DATABASE_URL });
// When PostgreSQL restarts, each connection emits an error, which would end the process. The pool makes new ones.
pool.on('error', () => {}).on('connect', (db) => db.on('error', ({ message }) => console.error(message)));
await pool.query(TABLE);

const clock = new Clock({ store: DATABASE_URL });
addJobs(clock, pool);
await clock.run();
const client = await connect(pool);
const accounts = accountsOf(pool, client);
// An application would ask its own session here. This one has no login, so it lets in whoever is on this machine.
const operations = statusPage(client, {
  authorize: ({ headers }: IncomingMessage) =>
    /^(127\.0\.0\.1|localhost):\d+$/.test(headers.host ?? '') && 'control',
});

const escaped = (value: unknown) =>
  String(value ?? '').replace(/[&<>"]/g, (char) => `&#${char.charCodeAt(0)};`);
/** `upcoming` knows every zone that a schedule may have. JavaScript's `Date` does not know "UTC+2". */
function when(schedule: StoredSchedule): string {
  const [time] = upcoming(schedule, { count: 1 });
  return `${time?.setLocale('en-GB').toLocaleString({ dateStyle: 'full', timeStyle: 'short' })} (${time?.zoneName})`;
}

async function accountPage(id: number, typed?: Record<string, string>, mistake?: UsageError) {
  const account = await accounts.find(id);
  if (!account) return { status: 404, html: 'There is no such account. <a href="/">Sign up</a>' };
  const { email, plan, trial, report } = account;
  const field = (name: 'at' | 'tz', label: string, usual: string) =>
    `<p><label>${label} <input name="${name}" value="${escaped((typed ?? report)?.[name] ?? usual)}" aria-invalid="${mistake?.field === name}"></label>
    ${mistake?.field === name ? `<strong role="alert">${escaped(mistake.message)}</strong>` : ''}`;
  const html = `<h1>${escaped(email)}</h1>
    <p>${trial?.next ? `Your trial ends on ${when(trial)}.` : `Your plan: ${plan}.`}
    <p>${report?.next ? `${escaped(describe(report))}. Next report: ${escaped(when(report))}.` : 'You get no report.'}
    <form method="post" action="/accounts/${id}/report">${field('at', 'Day and time', 'Monday 09:00')}${field('tz', 'Zone', 'Europe/Berlin')}<p><button>Save</button></form>
    <form method="post" action="/accounts/${id}/close"><button>Close my account</button></form>`;
  return { status: mistake ? 422 : 200, html };
}

async function answer(
  request: IncomingMessage,
): Promise<{ status?: number; html?: string; location?: string }> {
  const form = Object.fromEntries(new URLSearchParams(await text(request)));
  const [, digits, action] = /^\/accounts\/(\d{1,9})(?:\/(report|close))?$/.exec(request.url ?? '') ?? [];
  const id = Number(digits);
  if (request.method !== 'POST') {
    return digits
      ? accountPage(id)
      : {
          html: '<form method="post"><label>Email <input name="email" type="email" required></label> <button>Start my trial</button></form>',
        };
  }
  if (!digits) return { location: `/accounts/${await accounts.signUp(form.email ?? '')}` };
  if (action === 'close') return accounts.close(id).then(() => ({ location: '/' }));
  try {
    await accounts.setReport(id, form.at ?? '', form.tz ?? '');
    return { location: `/accounts/${id}` };
  } catch (error) {
    if (error instanceof UsageError) return accountPage(id, form, error);
    throw error;
  }
}

const server = createServer(async (request, response) => {
  if (/^\/clock(\/|$)/.test(request.url ?? '')) return operations(request, response);
  const {
    status = 200,
    html,
    location,
  } = await answer(request).catch((error) => {
    console.error(error);
    return { status: 500, html: 'That did not work.', location: undefined };
  });
  if (location) response.writeHead(303, { location }).end();
  else
    response
      .writeHead(status, { 'content-type': 'text/html; charset=utf-8' })
      .end(`<!doctype html><title>Trials</title>${html}`);
}).listen(Number(PORT), '127.0.0.1', () =>
  console.log(`Serving on http://127.0.0.1:${(server.address() as AddressInfo).port}`),
);

for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => clock.stop().then(() => process.exit()));
