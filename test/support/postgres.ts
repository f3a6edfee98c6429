import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { freePort, needs } from './machine.js';

const DEBIAN = '/usr/lib/postgresql';
const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
export const INITDB = needs('initdb', 'postgresql', versions);

/** PostgreSQL and PgBouncer refuse to run as root. */
export function serverUser() {
  if (process.getuid() !== 0) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

/** Runs one query on a connection of its own, and gives the rows. */
export async function query(url, sql, values = []) {
  const client = new pg.Client(url);
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(sql, values)).rows;
  } finally {
    await client.end();
  }
}

/** Waits for a server that is starting. */
export async function untilReachable(url) {
  for (let tries = 0; ; tries++) {
    try {
      return await query(url, 'SELECT 1');
    } catch (error) {
      if (tries === 600) throw error;
      await sleep(50);
    }
  }
}

/** A PostgreSQL server of its own, on loopback and a free port. `settings` are `name=value` strings. */
export async function startPostgres(settings = []) {
  const user = serverUser();
  const dir = mkdtempSync(join(tmpdir(), 'clockwork-pg-'));
  if (user.uid) chownSync(dir, user.uid, user.gid);
  const options = { ...user, cwd: dir, stdio: 'ignore' };
  execFileSync(
    INITDB,
    ['-D', dir, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '-N'],
    options,
  );
  const port = await freePort();
  const urlOf = (database) => `postgres://postgres@127.0.0.1:${port}/${database}`;
  let child: ReturnType<typeof spawn>;
  let databases = 0;
  const server = {
    dir,
    port,
    /** The URL of a new, empty database. */
    async database() {
      const name = `test${++databases}`;
      await query(urlOf('postgres'), `CREATE DATABASE ${name}`);
      return urlOf(name);
    },
    async start() {
      const args = ['-D', dir, '-h', '127.0.0.1', '-p', String(port), '-k', dir];
      child = spawn(
        join(dirname(INITDB), 'postgres'),
        [...args, ...settings.flatMap((s) => ['-c', s])],
        options,
      );
      await untilReachable(urlOf('postgres'));
    },
    /** SIGINT is a fast shutdown; SIGQUIT is a crash, with recovery at the next start. */
    async stop(signal = 'SIGINT') {
      if (child.exitCode !== null || child.signalCode !== null) return;
      child.kill(signal);
      await once(child, 'exit');
    },
    async remove() {
      await server.stop('SIGQUIT');
      rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
    },
  };
  await server.start();
  return server;
}
