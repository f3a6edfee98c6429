// How fast a clock starts, alone and beside tsx. It reads /proc, so it needs Linux.
import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  BIN,
  duration,
  end,
  heading,
  median,
  megabytes,
  node,
  ROOT,
  row,
  rssOf,
  scratch,
  sees,
  target,
} from '../support.js';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 21);
const BANNER = 'Starting clock';
const TSX = join(ROOT, 'node_modules/tsx/dist/cli.mjs');

/** A project with the four-event file. With `modules`, it imports that many TypeScript files as well. */
function project(type, modules = 0) {
  const cwd = scratch();
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  write('package.json', JSON.stringify({ type }));
  copyFileSync(join(ROOT, 'examples/clock.ts'), join(cwd, 'clock.ts'));
  if (modules === 0) return cwd;
  write('tsconfig.json', '{ "compilerOptions": { "strict": true } }');
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/clockwork'));
  for (let n = 0; n < modules; n++) {
    const below = [2 * n + 1, 2 * n + 2].filter((child) => child < modules);
    const imports = below.map((child) => `import { f${child} } from './m${child}.js';\n`).join('');
    write(
      `m${n}.ts`,
      `${imports}export const f${n} = (x: number): number => x${below.map((child) => ` + f${child}(x)`).join('')};\n`,
    );
  }
  const clock = readFileSync(join(cwd, 'clock.ts'), 'utf8');
  write('clock.ts', `import { f0 } from './m0.js';\n${clock}console.log('Loaded', f0(1));\n`);
  return cwd;
}

/** The medians of each subject, taken in turns so that a change in the machine's load meets all alike. */
async function compare(subjects, settle = 0) {
  const samples = subjects.map(() => []);
  // The first round fills the caches and makes the store.
  for (let round = -1; round < ROUNDS; round++) {
    for (const [index, { args, cwd, line }] of subjects.entries()) {
      const began = performance.now();
      const child = node(args, { cwd });
      await sees(child, line);
      const ms = performance.now() - began;
      await sleep(settle);
      if (round >= 0) samples[index].push({ ms, rss: rssOf(child.pid) });
      await end(child, 'SIGTERM');
    }
  }
  return samples.map((runs) => ({
    ms: median(runs.map(({ ms }) => ms)),
    rss: median(runs.map(({ rss }) => rss)),
  }));
}

/** The time to the banner and the memory of the README's clock file, for each of these programs. */
export function plainStarts(bins) {
  return compare(
    bins.map((bin) => ({ args: [bin, 'clock.ts'], cwd: project('module'), line: BANNER })),
    500,
  );
}

export async function startUp() {
  const [plain] = await plainStarts([BIN]);
  heading('The four-event clock file', ['Time to the banner', 'Memory']);
  row(duration(plain.ms), megabytes(plain.rss));

  heading('A clock file with imports', [
    'Project',
    'tsx, to the last line',
    'clockwork, to the banner',
    'Ratio',
  ]);
  const ratios = [];
  for (const type of ['module', 'commonjs']) {
    for (const modules of [1, 200]) {
      const cwd = project(type, modules);
      const [tsx, ours] = await compare([
        { args: [TSX, 'clock.ts'], cwd, line: 'Loaded' },
        { args: [BIN, 'clock.ts'], cwd, line: BANNER },
      ]);
      ratios.push(ours.ms / tsx.ms);
      row(`${type}, ${modules} imported`, duration(tsx.ms), duration(ours.ms), ratios.at(-1).toFixed(2));
    }
  }
  console.log();
  const worst = Math.max(...ratios);
  target('within 1.2 times bare tsx', worst <= 1.2, `${worst.toFixed(2)} times at worst`);
}
