// `clockwork/client`: what an application needs to steer a clock, and none of the clock itself.

export { connect } from './api/client.js';
export { describe, upcoming } from './api/upcoming.js';
// From the main entry, so that an application which imports only this one can add to `Jobs` there.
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
