import { openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/index.js';
import { fakeTime, tidyAfter } from '../../test/support/faketime.ts';
import { end, node, ROOT, rssOf } from '../support.js';

export const KEEP = 150;
export const monotonic = () => Number(process.hrtime.bigint() / 1_000_000n);

/** A machine with a clock of its own, on which a supervisor restarts clockwork whenever it exits. */
class Host {
  /** Each setting of its clock: when, and the offset in ms. */
  offsets = [];
  /** Exits that no fault explains. */
  crashes = 0;
  #wanted = true;

  constructor(site, name) {
    Object.assign(this, { site, name, file: join(site.dir, `${name}.offset`) });
    this.step(0);
    this.supervising = this.#supervise();
  }

  step(seconds) {
    this.offsets.push({ at: monotonic(), offset: seconds * 1000 });
    writeFileSync(`${this.file}.new`, `${seconds < 0 ? '' : '+'}${seconds}`);
    renameSync(`${this.file}.new`, this.file);
  }

  async stop() {
    this.#wanted = false;
    await end(this.child, 'SIGTERM');
    await this.supervising;
  }

  async #supervise() {
    const { bin, dir, store, name } = this.site;
    const log = openSync(join(dir, `${this.name}.log`), 'a');
    const env = {
      ...fakeTime({ FAKETIME_TIMESTAMP_FILE: this.file, FAKETIME_NO_CACHE: '1' }),
      SOAK_NOTES: join(dir, `${name}.notes`),
      SOAK_HOST: this.name,
      SOAK_KEEP: String(KEEP),
    };
    while (this.#wanted) {
      this.child = node([bin, join(ROOT, 'bench/soak/clock.mjs'), '--store', store, '--log-level', 'warn'], {
        env,
        stdio: ['ignore', log, log],
      });
      const [status] = await this.child.exited;
      tidyAfter(this.child.pid);
      // Status 2 is a start while the database was down.
      if (!this.child.killed && !(status === 2 && name === 'PostgreSQL')) this.crashes++;
      await sleep(50);
    }
  }
}

/** Some hosts that share a store, and all that is known of what they did. */
export class Site {
  /** Every record seen, by id: the store prunes them, so they are gathered as the soak goes. */
  history = new Map();
  samples = [];

  constructor({ hosts, ...rest }) {
    Object.assign(this, rest);
    this.hosts = hosts.map((name) => new Host(this, name));
  }

  async leader() {
    const status = await this.client?.status().catch(() => undefined);
    return this.hosts.find(({ child }) => child.pid === status?.clock.pid);
  }

  async gather() {
    this.client ??= await connect(this.store);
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
    return readFileSync(join(this.dir, `${this.name}.notes`), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  }
}
