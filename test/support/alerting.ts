import { Alerter } from '../../src/alerts/alerter.js';
import { fakeClock } from './fake-clock.js';

/**
 * A fake clock that sends alerts. `tries` has each try at a delivery, and `sent` the alerts that were taken.
 * Replace `answer` to have the receiver fail.
 */
export async function alertingClock(start, define, store = undefined) {
  const file = (declarations, clock) => {
    declarations.configure({ notify: 'https://alerts.example/hook' });
    define(declarations, clock);
  };
  const clock = Object.assign(await fakeClock(start, file, store), {
    tries: [],
    sent: [],
    answer: (_destination, _alert) => {},
    /** The first line of each alert that was taken, without where it came from. */
    titles: () => clock.sent.map(({ message }) => message.split('\n')[0].replace(/ \[.*\]$/, '')),
    async restart() {
      await clock.start();
      attach();
    },
  });
  const attach = () => {
    clock.alerter = new Alerter(clock.process, ['clock.ts'], async (destination, alert) => {
      clock.tries.push({ at: clock.time.passed, url: destination.url, alert });
      await clock.answer(destination, alert);
      clock.sent.push(alert);
    }).start();
  };
  attach();
  return clock;
}
