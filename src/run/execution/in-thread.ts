import type { Action, Around, Run } from '../../define/public-types.js';
import { parseArgs } from '../../define/schema.js';
import { tracerProvider } from '../../util/tracing.js';
import { wrapped } from '../hooks/around.js';
import { inSpan } from '../hooks/trace.js';
import type { LiveRun } from '../live-run.js';
import type { Executor } from './executor.js';

/** Calls the action on the clock's own thread, where it can be ended only if it heeds `run.signal`. */
export const inThread = {
  execute({ run, context, arounds }: { run: LiveRun; context: Run; arounds: readonly Around[] }): unknown {
    const { schema } = run.source.rules;
    if (!schema) return call(run, context, arounds);
    return parseArgs(schema, context.args).then((args) =>
      call(run, Object.assign(context, { args }), arounds),
    );
  },
} satisfies Executor;

function call(run: LiveRun, context: Run, arounds: readonly Around[]): unknown {
  // Called bare, so that the action's `this` is not the run.
  const action = run.action as Action;
  const provider = tracerProvider();
  const wrappers = provider ? [inSpan.bind(undefined, provider), ...arounds] : arounds;
  if (wrappers.length === 0) return action(context.job, context);
  return wrapped(wrappers, context, () => action(context.job, context));
}
