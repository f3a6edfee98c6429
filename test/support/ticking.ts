import { processWith } from '../../src/clock/roles.js';
import { Declarations } from '../../src/define/declarations.js';
import { settableTime } from '../../src/util/time-source.js';

/** Real clocks on a real store, one after another, that jump from each due time to the next. */
export function ticking(store, parts = {}) {
  const time = settableTime();
  let process: ReturnType<typeof processWith> | undefined;
  const earliest = () => process.election.leader.parts.scheduler.earliest;
  async function tick(now) {
    time.set(now);
    // An edit that owed a run may leave the new schedule due too.
    do {
      const { runs, asking } = await process.election.tick(now);
      await Promise.all(asking);
      await process.election.settled(runs);
    } while (earliest() <= now);
    if (process.election.leader.error) throw process.election.leader.error;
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
      process = processWith({ declarations, store, log, time, ...parts });
      await tick(now);
    },
    async until(end) {
      while (earliest() <= end) await tick(earliest());
      await tick(end);
    },
    async stop() {
      await process?.election.stop();
      await process?.heartbeat.leave();
      process = undefined;
    },
  };
  return clock;
}
