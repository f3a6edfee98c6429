// `clockwork/client`: what an application needs to control a clock, without the clock's own code.

export { connect } from './api/client.js';
export { describe, upcoming } from './api/upcoming.js';
// The types come from the main entry, so an application that imports only this entry can still add to `Jobs`.
export type {
  BackfillOptions,
  BackfillResult,
  Client,
  Erased,
  EventStatus,
  HistoryEntry,
  HistoryFilter,
  Jobs,
  Outcome,
  Parts,
  Period,
  ProcessStatus,
  ScheduleFilter,
  ScheduleStatus,
  Schedules,
  SetOptions,
  Status,
  StoredSchedule,
  When,
  WriteOptions,
} from './index.js';
export { FailedToParse, UsageError } from './util/errors.js';
