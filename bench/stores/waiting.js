// Very many runs that wait: what they cost the clock, and whether they hold up another.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { SCHEDULES } from '../../dist/store/records.js';
import { RUNS } from '../../dist/store/runs/run.js';
import { siteOf } from '../site.js';
import {
  duration,
  end,
  heading,
  median,
  megabytes,
  numbers,
  row,
  rssOf,
  setMany,
  storesOf,
  target,
  timed,
  whole,
} from '../support.js';

const LOT = 20_000;
const ROUNDS = 3;
/** How long a clock has run when its memory is read, in ms. */
const SETTLING = 5000;
const PENDING = "state = 'pending'";

/** Gives what the clock's next action sends. A clock also says 'ready' there, as pm2 expects. */
function heard(clock) {
  return new Promise((resolve, reject) => {
    const onExit = () => reject(new Error('The clock ended before the run had started.'));
    const onMessage = (message) => {
      if (message === 'ready') return;
      clock.off('message', onMessage).off('exit', onExit);
      resolve(message);
    };
    clock.on('message', onMessage).once('exit', onExit);
  });
}

/** Has a clock make one run wait, so that its row is as a clock writes it. */
async function siteWithOne(source, place, oneOffs) {
  const site = await siteOf(`${source}\njob('probe', () => process.send(Date.now()));`, place);
  await setMany(site.client, oneOffs, (n) => ({
    id: `first:${n}`,
    job: 'charge',
    at: new Date(),
    args: { n },
  }));
  const clock = site.start();
  await site.until(async () => (await site.count(`${PENDING} AND lane <> '!'`)) === 1);
  await sleep(500);
  await end(clock, 'SIGTERM');
  return site;
}

/** Copies the one run that meets `condition`, and its schedule, in SQL, in the order of their keys, until there are `size`. */
export async function multiply({ store, select }, size, condition = PENDING) {
  const [[due, event, job, id]] = await select(
    `SELECT due, event, job, coalesce(stored, origin) FROM runs WHERE ${condition}`,
  );
  const newId = `'customer:' || (1000000000 + n)`;
  const newEvent = `'${job}~' || (1000000000000000 + n)`;
  const renamed = (column) => {
    const text = `replace(replace(${column}, '${event}', ${newEvent}), '${id}', ${newId})`;
    // A follower's lock is a digest of its schedule's id, so each copy needs another.
    return column === 'lock' ? `CASE WHEN kind = 'follower' THEN ${newEvent} ELSE ${text} END` : text;
  };
  const copies = (table, own, where) => {
    const { name } = table;
    const columns = table.fields.map((field) => table.column(field).name);
    const values = columns.map((column) => (own.includes(column) ? renamed(column) : column));
    return `INSERT INTO ${name} (clock, ${columns}) SELECT clock, ${values} FROM numbers, ${name} WHERE clock = 'clock' AND ${where}`;
  };
  for (let from = 1; from < size; from += LOT) {
    const rows = numbers(from, Math.min(size, from + LOT));
    await store.db.write([[`${rows} ${copies(SCHEDULES, ['id'], `id = '${id}'`)}`]]);
    await store.db.write([
      [
        `${rows} ${copies(RUNS, ['event', 'stored', 'origin', 'lock'], `due = ${due} AND event = '${event}'`)}`,
      ],
    ]);
  }
}

/** A restart is timed until a one-off of another job has started. */
async function restart({ client, start }, round) {
  await client.schedules.set({ id: `probe:${round}`, job: 'probe', at: new Date(Date.now() - 1000) });
  const [began, clock] = [Date.now(), start()];
  const ms = (await heard(clock)) - began;
  await sleep(SETTLING);
  const memory = rssOf(clock.pid, 'VmHWM');
  await end(clock, 'SIGTERM');
  return { ms, memory };
}

async function besideIdle(postgres, what, size, source, oneOffs) {
  heading(`${whole(size)} waiting ${what}`, [
    'Store',
    'Waiting afterwards',
    'Filled in',
    'Restart',
    'Most memory',
  ]);
  const verdicts = [];
  for (const [name, place] of storesOf(postgres)) {
    const idle = await siteWithOne(source, await place(), oneOffs);
    const [[job]] = await idle.select(`SELECT job FROM runs WHERE ${PENDING}`);
    await idle.client.cancel(job);
    const full = await siteWithOne(source, await place(), oneOffs);
    const filling = await timed(() => multiply(full, size));
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++)
      rounds.push([await restart(idle, round), await restart(full, round)]);
    const figures = [];
    for (const [index, site] of [idle, full].entries()) {
      const [ms, memory] = ['ms', 'memory'].map((key) => median(rounds.map((pair) => pair[index][key])));
      const waiting = await site.count(PENDING);
      row(name, whole(waiting), site === full ? duration(filling) : '', duration(ms), megabytes(memory));
      figures.push({ ms, memory, waiting });
      await site.close();
    }
    const ratios = ['ms', 'memory'].map((key) => figures[1][key] / figures[0][key]);
    verdicts.push([
      `all still wait, with restart and memory within twice an idle clock's, on ${name}`,
      figures[1].waiting === size && Math.max(...ratios) <= 2,
      `${ratios.map((ratio) => ratio.toFixed(2)).join(' and ')} times`,
    ]);
  }
  console.log();
  for (const verdict of verdicts) target(...verdict);
}

export function waitingRetries(postgres, { size = 1_000_000 }) {
  const source = `job('charge', { retries: 1, backoff: '1 day' }, () => { throw new Error('declined'); });`;
  return besideIdle(postgres, 'retries', size, source, 1);
}

/** The follower of one one-off uses up the rate, and that of the second waits. */
export function waitingFollowers(postgres, { size = 1_000_000 }) {
  const source = `import { after } from 'clockwork';
job('charge', () => {});
after('charge', 'receipt', { rate: { max: 1, every: '1 day' } }, () => {});`;
  return besideIdle(postgres, 'followers', size, source, 2);
}

/** Each customer has two one-offs. The first uses up that customer's rate, and the second waits. */
export async function blockedCustomers(postgres, { size = 100_000 }) {
  heading(`A new customer's run, among ${whole(size)} customers whose runs wait for their rate`, [
    'Store',
    'The clock',
    'Lateness: median',
    'Worst',
    'From a `set` for now: median',
    'Worst',
  ]);
  let worst = 0;
  for (const [name, place] of storesOf(postgres)) {
    const site = await siteOf(
      `job('mail', { rate: { max: 1, every: '1 day', per: 'customer' } }, (_, { args }) => { if (args.isNew) process.send(Date.now()); });`,
      await place(),
    );
    const at = new Date();
    await setMany(site.client, 2 * size, (n) => ({
      id: `mail:${n}`,
      job: 'mail',
      at,
      args: { customer: n % size },
    }));
    let clock = site.start();
    await site.until(
      async () =>
        (await site.count(PENDING)) === size && (await site.count("outcome = 'succeeded'")) === size,
      1000,
    );
    let customer = size;
    const startOf = async (time) => {
      const args = { customer: customer++, isNew: true };
      const [started] = await Promise.all([
        heard(clock),
        site.client.schedules.set({ id: `new:${customer}`, job: 'mail', at: new Date(time), args }),
      ]);
      return started - time;
    };
    for (const state of ['Has settled', 'Has just restarted']) {
      const [late, sinceSet] = [[], []];
      for (let round = 0; round < 5; round++) {
        late.push(await startOf(Math.ceil(Date.now() / 1000) * 1000 + 2000));
        await sleep(100 + 170 * round);
        sinceSet.push(await startOf(Date.now()));
      }
      row(
        name,
        state,
        ...[late, sinceSet].flatMap((times) => [median(times), Math.max(...times)]).map(duration),
      );
      worst = Math.max(worst, ...late);
      await end(clock, 'SIGTERM');
      if (state !== 'Has settled') break;
      clock = site.start();
      await once(clock, 'message');
    }
    await site.close();
  }
  console.log();
  target('it starts within 200 ms of its due time', worst <= 200, `${duration(worst)} at worst`);
}
