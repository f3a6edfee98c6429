import type { Flags } from '../../../api/host/flags.js';
import { Signals } from '../../../api/host/signals.js';
import { Session } from '../../../api/session.js';
import { otherClocks } from '../../../api/startup/other-clocks.js';
import { FAILURES, isOpen } from '../../../store/runs/run.js';
import { systemTime } from '../../../util/time-source.js';
import { loadClock } from '../../clock-file.js';

export async function once(file: string, flags: Flags): Promise<number> {
  const { declarations, log, warnings } = await loadClock(file, flags, 'once');
  for (const warning of warnings) log.write('warn', warning);
  const session = await Session.open({ declarations, log, time: systemTime, role: 'once' });
  const { election, store, observers, health } = session.process;
  for (const line of await otherClocks(declarations, store, true)) log.write('warn', line);
  const signals = new Signals(session);
  let failed = false;
  observers.push(({ state, outcome, crashes }) => {
    // A run that crashed in another process does not count as a failure of this command.
    failed ||= !isOpen({ state }) && !crashes && FAILURES.includes(outcome);
  });

  const work = async (): Promise<boolean> => {
    const tick = await election.tick(systemTime.now());
    if (!tick)
      throw await session.held('If that is the last "once", it is still going; nothing was run this time.');
    await election.start();
    await Promise.all(tick.asking);
    await election.settled();
    while ((await election.leader?.parts.pruning.step()) === false);
    return health.storeErrors === 0;
  };
  try {
    const finished = await Promise.race([work(), signals.asked]);
    return (await signals.status()) || (finished && !failed ? 0 : 1);
  } catch (error) {
    await session.close();
    throw error;
  }
}
