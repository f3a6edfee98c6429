import { LOT, type NoticeRecord, type Stream, type Topic } from '../../store/notices.js';
import type { Context } from '../context.js';

/** For about how many ms no run can start while a batch of notices is read. */
const LOT_TAKES = 60;
/** Notices that are not urgent give way to ticks for no longer than this. */
const LONGEST_WAIT = 250;
/** The topics that a command reads. It leaves the schedules to the next clock. */
const OF_COMMANDS: Topic[] = ['runs', 'requests'];

/** Reads the notices that other processes have left. Jobs take turns, so no job waits for all of another's. */
export class Inbox {
  /** In order of turn: the first stream has waited longest. */
  readonly #streams = new Map<string, Stream>();
  #mark: string | undefined;
  #givingWaySince: number | undefined;

  constructor(readonly parts: Pick<Context, 'store' | 'role' | 'page' | 'time' | 'throttle'>) {}

  get hasMore(): boolean {
    return this.#streams.size > 0;
  }

  /** When nothing has changed, it costs one small query. Tells whether there is anything to read. */
  async poll(): Promise<boolean> {
    const { store, role } = this.parts;
    const isFirst = this.#mark === undefined;
    const { streams, mark } = await store.notices.poll(this.#mark);
    this.#mark = mark;
    for (const stream of streams) {
      if (role === 'trigger' ? !OF_COMMANDS.includes(stream.topic) : stream.topic === 'start' && !isFirst)
        continue;
      const key = `${stream.topic} ${stream.job}`;
      const { from, size } = this.#streams.get(key) ?? stream;
      this.#streams.set(key, {
        ...stream,
        from: Math.min(from, stream.from),
        size: Math.max(size, stream.size),
      });
    }
    return this.hasMore;
  }

  /** Reads the next few notices. They must be handled, and that must be committed, before the next call. */
  async read(): Promise<NoticeRecord[]> {
    const { store, page, time, throttle } = this.parts;
    if (!this.hasMore) return [];
    this.#givingWaySince ??= time.elapsed();
    const hasTime = throttle.hasRoomFor(LOT_TAKES) || time.elapsed() - this.#givingWaySince >= LONGEST_WAIT;
    if (hasTime) this.#givingWaySince = undefined;
    const budget = Math.min(LOT, page);
    // These topics affect every tick, so all their notices are read at once.
    const isWhole = ({ topic }: Stream) => topic === 'pauses' || topic === 'start';
    let spent = 0;
    const chosen = [...this.#streams].filter(([, stream]) => {
      if (isWhole(stream)) return true;
      if (spent > budget || (stream.topic === 'later' && !hasTime)) return false;
      spent += stream.size;
      return true;
    });
    const limits = chosen.map(([, stream]) =>
      isWhole(stream) ? 2 ** 30 : Math.ceil(budget / chosen.length / stream.size),
    );
    // Reading one notice more than is wanted shows whether the stream has more.
    const found =
      chosen.length > 0
        ? await store.notices.read(
            chosen.map(([, stream], index) => ({ ...stream, limit: (limits[index] as number) + 1 })),
          )
        : [];
    return chosen.flatMap(([key, stream], index) => {
      const notices = found[index] ?? [];
      const [next] = notices.splice(limits[index] as number);
      this.#streams.delete(key);
      if (next)
        this.#streams.set(key, { ...stream, from: (notices.at(-1) as NoticeRecord).stamp, size: next.size });
      // A size that was guessed too small would bring in too much at once.
      let size = 0;
      const taken = notices.filter((notice, at) => {
        size += notice.size;
        return at === 0 || size <= 2 * budget || isWhole(stream);
      });
      if (taken.length < notices.length)
        this.#streams.set(key, { ...stream, from: (taken.at(-1) as NoticeRecord).stamp, size: budget });
      return taken;
    });
  }
}
