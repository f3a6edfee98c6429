import { Driver } from './driver.js';

/** The program that runs the module's clock for the user: the binary, or `run()` itself. */
export interface Host {
  stop(): Promise<void>;
}

/** The clock that the module's own functions and the globals act on. */
export const ambient: { driver: Driver; host: Host | undefined } = { driver: new Driver(), host: undefined };
