// `npm run soak:one-offs -- --count 20000 --seed 1`. Four clients set, move and remove one-offs on PostgreSQL, while two
// clocks and two workers are killed. The server notes when each claim was committed.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { connect } from '../../dist/index.js';
import { Chance } from '../../test/proof/world/chance.ts';
import { REDIS, startRedis } from '../../test/support/servers/brokers.ts';
import { INITDB, query, startPostgres } from '../../test/support/servers/postgres.ts';
import { BIN, duration, end, node, scratch } from '../support.js';

const { values: flags } = parseArgs({
  options: { count: { type: 'string', default: '20000' }, seed: { type: 'string', default: '1' } },
});
if (!INITDB || !REDIS) process.exit(2);

const FILE = `import { appendFileSync } from 'node:fs';
configure({ lease: '1s' });
for (const name of ['remind', 'expire']) {
  job(name, async (job, { args, due }) => {
    appendFileSync('notes', JSON.stringify({ ...args, job, due: due.toMillis() }) + '\\n');
    await new Promise((resolve) => setTimeout(resolve, 100 * Math.random()));
  });
}`;
const NOTE_CLAIMS = `CREATE TABLE public.claims (id text, due bigint);
CREATE FUNCTION public.note() RETURNS trigger LANGUAGE plpgsql AS
  $$ BEGIN INSERT INTO public.claims VALUES (NEW.stored, NEW.due); RETURN NULL; END $$;
CREATE TRIGGER note AFTER INSERT OR UPDATE OF attempt ON clockwork.runs FOR EACH ROW
  WHEN (NEW.state = 'running') EXECUTE FUNCTION public.note()`;

const chance = new Chance(Number(flags.seed));
const [postgres, redis] = [await startPostgres(['track_commit_timestamp=on']), await startRedis()];
const [store, cwd] = [await postgres.database(), scratch()];
writeFileSync(join(cwd, 'clock.mjs'), FILE);
const clients = [];
while (clients.length < 4) clients.push(await connect(store, { create: true }));
await query(store, NOTE_CLAIMS);

const env = {
  CLOCKWORK_STORE: store,
  CLOCKWORK_WORKERS: `redis://127.0.0.1:${redis.port}`,
  CLOCKWORK_LOG_LEVEL: 'silent',
};
const commands = [['run'], ['run'], ['work', '--concurrency=50'], ['work', '--concurrency=50']];
const launch = (command) => node([BIN, ...command, 'clock.mjs'], { cwd, env, stdio: 'ignore' });
const processes = commands.map(launch);

/** Each id's versions, in order. A removal has no time. */
const versions = new Map();
const busy = new Set();
const now = () => Date.now() + 1;

/** Mostly one that was set a moment ago, so that it is changed around its due time. */
async function act(client) {
  const isNew = versions.size < 50 || chance.odds(0.5);
  const id = `one-off:${isNew ? versions.size : versions.size - chance.span(1, Math.min(versions.size, 1000))}`;
  if (busy.has(id)) return;
  busy.add(id);
  const own = versions.get(id) ?? [];
  versions.set(id, own);
  const version = { version: own.length };
  if (isNew || chance.odds(0.7)) {
    let due = (Math.floor(Date.now() / 1000) + chance.between(-1, 4)) * 1000;
    while (own.some((other) => other.due === due)) due += 1000;
    Object.assign(version, { due, job: chance.pick(['remind', 'remind', 'expire']) });
    await client.schedules.set({
      id,
      job: version.job,
      at: new Date(due),
      args: { id, version: own.length },
    });
  } else {
    await client.schedules.remove(id);
  }
  own.push({ ...version, returned: now() });
  busy.delete(id);
}

const began = Date.now();
const isActing = () => versions.size < Number(flags.count);
let kills = 0;
await Promise.all([
  ...clients.map(async (client) => {
    while (isActing()) await Promise.all([act(client), sleep(12)]);
  }),
  (async () => {
    for (await sleep(3000); isActing(); await sleep(chance.between(1000, 5000)), kills++) {
      const index = chance.between(0, processes.length - 1);
      await end(processes[index]);
      processes[index] = launch(commands[index]);
    }
  })(),
]);
const OWED = `SELECT 1 FROM clockwork.runs WHERE state IN ('pending', 'offered', 'running', 'stopping')
  UNION ALL SELECT 1 FROM clockwork.events WHERE removed = 0 AND next IS NOT NULL UNION ALL SELECT 1 FROM clockwork.notices LIMIT 1`;
for (const deadline = Date.now() + 300_000; (await query(store, OWED)).length > 0 && Date.now() < deadline; )
  await sleep(500);
await Promise.all([
  ...processes.map((child) => end(child, 'SIGTERM')),
  ...clients.map((client) => client.close()),
]);

const keyOf = ({ id, due }) => `${id} due ${new Date(Number(due)).toISOString()}`;
const claims = await query(
  store,
  'SELECT id, due, extract(epoch FROM pg_xact_commit_timestamp(xmin)) * 1000 AS at FROM public.claims',
);
const records = await query(store, 'SELECT stored AS id, due, outcome FROM clockwork.runs');
const outcomes = new Map(records.map((run) => [keyOf(run), run.outcome]));
const notes = readFileSync(join(cwd, 'notes'), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));
await Promise.all([postgres.remove(), redis.remove()]);

const findings = [];
const versionAt = ({ id, due }) => versions.get(id).find((version) => version.due === Number(due));
for (const claim of claims) {
  const next = versions.get(claim.id)[versionAt(claim).version + 1];
  if (Number(claim.at) > next?.returned) findings.push(`claimed after it was replaced: ${keyOf(claim)}`);
}
const [claimed, ran] = [new Set(claims.map(keyOf)), new Set()];
for (const note of notes) {
  const { version, job } = versionAt(note);
  if (ran.has(keyOf(note))) findings.push(`twice: ${keyOf(note)}`);
  if (!claimed.has(keyOf(note))) findings.push(`not claimed: ${keyOf(note)}`);
  if (version !== note.version || job !== note.job)
    findings.push(`another version's job or args: ${keyOf(note)}`);
  ran.add(keyOf(note));
}
const lasts = [...versions].flatMap(([id, own]) =>
  own.at(-1).due ? keyOf({ id, due: own.at(-1).due }) : [],
);
const interrupted = lasts.filter((key) => outcomes.get(key) === 'interrupted');
for (const key of lasts) {
  const isKept = outcomes.get(key) === 'interrupted' || (outcomes.get(key) === 'succeeded' && ran.has(key));
  if (!isKept) findings.push(`lost: ${key} is ${outcomes.get(key) ?? 'not on record'}`);
}

const calls = [...versions.values()].flat().length;
const skipped = records.filter(({ outcome }) => outcome === 'skipped').length;
console.log(
  `${versions.size} one-offs, ${calls} calls and ${kills} kills in ${duration(Date.now() - began)}.`,
);
console.log(
  `${notes.length} runs began, and ${skipped} were skipped as replaced. Of ${lasts.length} last versions, ${interrupted.length} were interrupted.`,
);
console.log(
  findings.length > 0
    ? [`${findings.length} findings:`, ...findings.slice(0, 20)].join('\n  ')
    : 'The audit found nothing.',
);
process.exit(findings.length > 0 ? 1 : 0);
