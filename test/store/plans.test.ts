import { expect, test } from 'vitest';
import { openStore } from '../../src/store/open.js';
import { lead } from './contract/parts.js';
import { fill, statementsOf, WORK } from './searches.js';

/** Whole keys, and the question of which due times have runs that are not filed yet, with which most reads begin. */
const ALWAYS_FINE = ['runs (clock due event)', 'runs_unfiled (clock due>)'];

/** How SQLite goes through the large tables for `work`: the index or the table's key, and the columns that narrow it. */
async function searchesOf(work) {
  const led = await lead(() => (name) => openStore('memory', name));
  await fill(led);
  const searches = new Set<string>();
  for (const [sql, ...values] of await statementsOf(led, work)) {
    for (const { detail } of led.store.db.db.prepare(`EXPLAIN QUERY PLAN ${sql}`).all(values)) {
      const [, table, how] = /^(?:SEARCH|SCAN) (runs|events|schedules|notices|part)\b(.*)/.exec(detail) ?? [];
      const named = how?.replace(/(INTEGER )?PRIMARY KEY|sqlite_autoindex\w+/, table);
      if (table)
        searches.add(named.replace(/USING |COVERING |INDEX |AND |=?\?/g, '').trim() || `all ${table}`);
    }
  }
  return [...searches].filter((search) => !ALWAYS_FINE.includes(search)).sort();
}

const EXPECTED = {
  pruning: [
    'events (clock id)',
    'events_by_schedule (clock stored)',
    'events_removed (clock)',
    'notices_by_topic (clock topic job)',
    'notices_by_topic (clock topic)',
    'runs_by_event (clock event due<)',
    'runs_by_event (clock event)',
    'runs_by_event (clock event>)',
    'runs_by_origin (clock origin)',
    'runs_by_parent (clock parent due)',
    'runs_by_schedule (clock stored)',
    'schedules (clock id)',
    'schedules (rowid)',
  ],
  'unalerted runs': ['runs_untold (clock)'],
  successes: ['runs_by_event (clock event due>)'],
  'runs that are going': ['runs_by_state (clock state)'],
  'open counts': ['runs_by_state (clock state)', 'runs_waiting (clock)'],
  'failing jobs': ['runs_by_state (clock state job>)'],
  'latest runs': [
    'runs_by_event (clock event due>)',
    'runs_by_event (clock event)',
    'runs_by_state (clock state)',
  ],
  'latest runs of one-offs': ['runs_by_schedule (clock stored due>)', 'runs_by_schedule (clock stored)'],
  history: ['runs (clock)'],
  'history since': ['runs (clock due>)', 'runs_stretches (clock until>)'],
  'a job': [
    'events_of_file (clock job)',
    'runs_by_event (clock event)',
    'runs_by_job (clock job)',
    'runs_by_state (clock state job)',
  ],
  "a later page of a job's failures": ['runs_by_state (clock state job (due,event)<(,))'],
  'an event': ['runs_by_event (clock event)', 'runs_by_state (clock state)'],
  'a stored schedule': ['runs_by_schedule (clock stored)', 'runs_by_state (clock state)'],
  failures: ['runs_failed (clock)'],
  parts: ['runs_by_parent (clock parent due state)', 'runs_by_parent (clock parent due)'],
  'jobs that wait': ['runs_waiting (clock job>)'],
  lanes: ['runs_waiting (clock job lane> lane<)'],
  'a lane': ['runs_waiting (clock job lane (ready,due,event)>(,,) ready<)'],
  deadlines: ['runs_by_deadline (clock (deadline,due,event)>(,,) deadline<)'],
  locks: ['runs_by_lock (clock lock)'],
  "schedules' runs": ['runs_by_origin (clock origin)', 'runs_by_schedule (clock stored)'],
  'taking in schedules': [
    'events_by_schedule (clock stored)',
    'runs_by_origin (clock origin)',
    'runs_by_schedule (clock stored)',
    'schedules (clock id)',
  ],
  'a schedule by its id': ['schedules (clock id)'],
  "a page of a job's schedules": ['schedules_by_job (clock job id>)'],
  'due events': ['events_due (clock (next,id)>(,) next<)'],
  'removed events': ['events (clock id)', 'events_by_spelling (clock spelling)', 'events_removed (clock)'],
  'whether the jobs are known': [
    'events (clock)',
    'events_of_file (clock job)',
    'schedules (clock)',
    'schedules_by_job (clock job)',
  ],
  'a few schedules': ['runs_by_schedule (clock stored)', 'runs_by_state (clock state)'],
  'alerts that have been sent': [],
  notices: ['notices (rowid)', 'notices (rowid>)', 'notices_by_topic (clock topic job stamp>)'],
  'a round': ['events (clock id)', 'notices (rowid)'],
  "a worker's claim": ['runs_by_state (clock state)'],
  'cancelling a job': [
    'runs_by_parent (clock parent> parent<)',
    'runs_by_state (clock state job)',
    'runs_by_state (clock state)',
  ],
  'cancelling a schedule': [
    'runs_by_origin (clock origin)',
    'runs_by_schedule (clock stored)',
    'runs_by_state (clock state)',
  ],
  'cancelling a run': ['runs_by_parent (clock parent due)'],
  'a retry that is taken back': [
    'runs_asked (clock asked state)',
    'runs_asked (clock asked)',
    'runs_by_parent (clock parent due)',
  ],
  'removing a schedule': ['schedules (clock id)'],
  "removing a job's schedules": ['schedules (clock id> id<)', 'schedules_by_job (clock job id> id<)'],
};

// A wrong plan gives the right answer, and shows only on a store of millions of runs.
test.each(Object.keys(WORK))('SQLite reads no more than it needs for %s', async (name) => {
  expect(await searchesOf(WORK[name])).toEqual(EXPECTED[name]);
});
