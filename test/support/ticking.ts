import { Engine } from '../../src/clock/engine.js';
import { Declarations } from '../../src/define/declarations.js';
import { settableTime } from '../../src/util/time-source.js';

/** Real engines on a real store, one after another, that jump from each due time to the next. */
export function ticking(store, parts = {}) {
  let waited = 0;
  const time = { ...settableTime(), elapsed: () => performance.now() + waited };
  let engine: Engine | undefined;
  async function tick(now) {
    time.set(now);
    await engine.refresh(() => now);
    while (engine.shelving.hasMore) {
      // Reading gives way for a while to what is about to be due.
      waited += 250;
      await engine.refresh(() => now);
    }
    // An edit that owed a run may leave the new schedule due too.
    do {
      const { runs, asking } = await engine.tick(now);
      await Promise.all(asking);
      await engine.settled(() => runs);
    } while (engine.scheduler.earliest <= now);
    if (!engine.journal.isOpen) throw engine.journal.error;
  }
  const clock = {
    ran: [],
    logs: [],
    async start(file, now) {
      await clock.stop();
      const declarations = new Declarations();
      declarations.configure({ tz: 'UTC' });
      declarations.handle((job, run) => clock.ran.push({ job, due: run.due.toMillis() }));
      file(declarations);
      const log = { shows: () => true, write: (_level, message) => clock.logs.push(message) };
      engine = new Engine({ declarations, store, log, time, ...parts });
      await tick(now);
    },
    async until(end) {
      while (engine.scheduler.earliest <= end) await tick(engine.scheduler.earliest);
      await tick(end);
    },
    async stop() {
      await engine?.stepDown();
      await engine?.presence.leave();
      engine = undefined;
    },
  };
  return clock;
}
