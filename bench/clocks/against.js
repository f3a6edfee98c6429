// This build beside another. They take turns, so that a change in the machine's speed meets both alike.
import { join } from 'node:path';
import { BIN, duration, heading, median, megabytes, row, storesOf } from '../support.js';
import { busyTitle, manyJobsOf, measureClock, percent } from './schedulers.js';
import { plainStarts } from './start-up.js';

const TURNS = Number(process.env.BENCH_TURNS ?? 3);
const NAMES = ['This build', 'The other'];
const FIGURES = {
  'p99 lateness': ['p99', duration],
  'Runs that happen': ['share', (share) => percent(share, 1)],
  CPU: ['cpu', percent],
  Memory: ['rss', megabytes],
};

export async function against(postgres, { build, size = 1000 }) {
  if (!build) return;
  const bins = [BIN, join(build, 'bin/clockwork.js')];
  const isWanted = (title) => title.match(process.env.BENCH_WORK ?? '');
  const starting = 'The four-event clock file';
  if (isWanted(starting)) {
    heading(starting, ['Build', 'Time to the banner', 'Memory']);
    for (const [index, { ms, rss }] of (await plainStarts(bins)).entries())
      row(NAMES[index], duration(ms), megabytes(rss));
  }
  for (const work of [{ events: size }, { events: 10 * size }, manyJobsOf(size)]) {
    if (!isWanted(busyTitle(work))) continue;
    heading(busyTitle(work), ['Store', 'Build', ...Object.keys(FIGURES), 'p99 of each turn']);
    for (const [store, place] of storesOf(postgres)) {
      const samples = bins.map(() => []);
      for (let turn = 0; turn < TURNS; turn++) {
        for (const [index, bin] of bins.entries()) {
          const result = await measureClock(['--store', await place()], work, bin);
          if (!result) throw new Error(`${bin} gave no figures for ${busyTitle(work)} on ${store}.`);
          samples[index].push(result);
        }
      }
      for (const [index, turns] of samples.entries()) {
        const medians = Object.values(FIGURES).map(([key, show]) =>
          show(median(turns.map((turn) => turn[key]))),
        );
        row(store, NAMES[index], ...medians, turns.map(({ p99 }) => p99).join(', '));
      }
    }
  }
}
