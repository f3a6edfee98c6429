import type { Origin } from '../../define/declared-event.js';
import type { EventRegistry } from '../../schedule/event-registry.js';

const families = new WeakMap<Origin, string[]>();

/**
 * The events whose success mends the trouble of the event `id`: itself, and the other times of its `at` list.
 * Two events that only share a name may do different work, so neither speaks for the other.
 */
export function siblingsOf(id: string, { events }: EventRegistry): string[] {
  const { origin, options } = events.get(id)?.declared ?? {};
  if (!origin || !Array.isArray(options?.at)) return [id];
  if (!families.has(origin)) {
    const found = new Map<Origin, string[]>();
    for (const { id, declared } of events.values()) {
      if (declared.origin && Array.isArray(declared.options.at))
        found.set(declared.origin, [...(found.get(declared.origin) ?? []), id]);
    }
    for (const [other, ids] of found) families.set(other, ids);
  }
  return families.get(origin) as string[];
}
