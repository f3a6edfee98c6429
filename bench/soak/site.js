import { openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/index.js';
import { fakeTime, tidyAfter } from '../../test/support/faketime.ts';
import { node, ROOT, rssOf } from '../support.js';

export const KEEP = 100;
export const LEASE = 1000;
export const monotonic = () => Number(process.hrtime.bigint() / 1_000_000n);

/** A machine with a clock of its own, on which a supervisor restarts a clock or a worker whenever it exits. */
class Host {
  /** Each setting of its clock: when, and the offset in ms. */
  offsets = [];
  /** Exits that no fault explains. */
  crashes = 0;
  #wanted = true;
  #children = new Set();

  constructor(site, name, isWorker) {
    Object.assign(this, { site, name, isWorker, file: join(site.dir, `${name}.offset`) });
    this.log = openSync(join(site.dir, `${name}.log`), 'a');
    this.step(0);
    this.#launch();
  }

  step(seconds) {
    this.offsets.push({ at: monotonic(), offset: seconds * 1000 });
    writeFileSync(`${this.file}.new`, `${seconds < 0 ? '' : '+'}${seconds}`);
    renameSync(`${this.file}.new`, this.file);
  }

  end(signal, child = this.child) {
    child.isDoomed = true;
    if (signal === 'SIGKILL') child.life.until ??= monotonic();
    child.kill(signal);
  }

  async freeze(ms) {
    const { child } = this;
    const from = monotonic();
    child.kill('SIGSTOP');
    await sleep(ms);
    child.kill('SIGCONT');
    child.life.freezes.push([from, monotonic()]);
  }

  /** As in a rolling deploy: the next process starts, and then the last is told to stop. */
  async handOver(ms) {
    const old = this.child;
    this.#launch();
    await sleep(ms);
    if (!old.isDoomed) this.end('SIGTERM', old);
  }

  async stop() {
    this.#wanted = false;
    this.end('SIGTERM');
    await Promise.all([...this.#children].map(({ exited }) => exited));
  }

  #launch() {
    const { bin, store, broker, lives, notesFile, blockFile } = this.site;
    const file = join(ROOT, 'bench/soak/clock.mjs');
    const command = this.isWorker ? ['work', file, '--concurrency', '20'] : [file, '--standby'];
    const flags = ['--store', store, '--log-level', 'warn', ...(broker ? ['--workers', broker] : [])];
    const env = {
      ...fakeTime({ FAKETIME_TIMESTAMP_FILE: this.file, FAKETIME_NO_CACHE: '1' }),
      SOAK_NOTES: notesFile,
      SOAK_BLOCK: blockFile,
      SOAK_HOST: this.name,
      SOAK_KEEP: String(KEEP),
      SOAK_LEASE: String(LEASE),
    };
    const child = node([bin, ...command, ...flags], { env, stdio: ['ignore', this.log, this.log] });
    child.life = { pid: child.pid, from: monotonic(), freezes: [] };
    lives.push(child.life);
    this.child = child;
    this.#children.add(child);
    void this.#supervise(child);
  }

  async #supervise(child) {
    const [status] = await child.exited;
    child.life.until ??= monotonic();
    this.#children.delete(child);
    tidyAfter(child.pid);
    // Status 2 is a start while the database was down.
    if (!child.isDoomed && !(status === 2 && this.site.isOnPostgres)) this.crashes++;
    await sleep(50);
    if (this.#wanted && this.child === child) this.#launch();
  }
}

/** Some hosts that share a store, and all that is known of what they did. */
export class Site {
  /** Every record seen, by id: the store prunes them, so they are gathered as the soak goes. */
  history = new Map();
  samples = [];
  /** Of each process: its pid, when it began and ended, and when it was frozen. */
  lives = [];

  constructor({ clocks, workers = [], ...rest }) {
    Object.assign(this, rest);
    this.isOnPostgres = this.store.startsWith('postgres');
    this.notesFile = join(this.dir, `${this.name}.notes`);
    this.blockFile = join(this.dir, `${this.name}.block`);
    this.hosts = [...clocks, ...workers].map((name) => new Host(this, name, workers.includes(name)));
  }

  /** Has the next run of the job `blocking` block its thread, wherever that is. */
  block(ms) {
    writeFileSync(`${this.blockFile}.new`, String(ms));
    renameSync(`${this.blockFile}.new`, this.blockFile);
  }

  async leader() {
    const status = await this.client?.status().catch(() => undefined);
    return this.hosts.find(({ child }) => child.pid === status?.clock.pid);
  }

  async gather() {
    this.client ??= await connect(this.store, { create: true });
    const runs = await this.client.history({ limit: 100_000 });
    for (const run of runs) this.history.set(run.id, run);
    const rss = Math.max(
      ...this.hosts.map(({ child }) =>
        child.exitCode === null && child.signalCode === null ? rssOf(child.pid) : 0,
      ),
    );
    this.samples.push({ rss, rows: runs.length, bytes: await this.size() });
  }

  notes() {
    return readFileSync(this.notesFile, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  }
}
