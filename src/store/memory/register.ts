import { newProcessId } from '../ids.js';
import type { RunRecord } from '../records.js';
import {
  GivenUpOn,
  type LivingProcess,
  type Membership,
  type ProcessRecord,
  type Register,
} from '../register.js';

/** No other process can reach a store in memory. So whoever joins is alone, and any earlier member has gone. */
export class MemoryRegister implements Register {
  #member: LivingProcess | undefined;

  constructor(readonly save: (run: RunRecord) => void) {}

  async join(record: ProcessRecord): Promise<Membership> {
    const id = newProcessId();
    this.#member = { ...record, id };
    const fenced = async (work: () => void) => {
      if (this.#member?.id !== id) throw new GivenUpOn();
      work();
    };
    return {
      id,
      remaining: () => (this.#member?.id === id ? Number.POSITIVE_INFINITY : Number.NEGATIVE_INFINITY),
      say: (news) =>
        fenced(() => {
          this.#member = { ...news, id };
        }),
      report: (runs) => fenced(() => runs.forEach(this.save)),
      claim: async () => [],
      cancelled: async () => [],
      leave: async () => {
        if (this.#member?.id === id) this.#member = undefined;
      },
    };
  }

  async living(): Promise<LivingProcess[]> {
    return this.#member ? [this.#member] : [];
  }

  sweep(): Promise<LivingProcess[]> {
    return this.living();
  }

  async abilities(): Promise<undefined> {
    return undefined;
  }
}
