export class Heap<T> {
  readonly #items: T[] = [];

  constructor(readonly isBefore: (a: T, b: T) => boolean) {}

  get first(): T | undefined {
    return this.#items[0];
  }

  push(item: T): void {
    const items = this.#items;
    let index = items.length;
    for (; index > 0 && this.isBefore(item, items[(index - 1) >> 1] as T); index = (index - 1) >> 1)
      items[index] = items[(index - 1) >> 1] as T;
    items[index] = item;
  }

  pop(): T | undefined {
    const items = this.#items;
    const [first, last] = [items[0], items.pop() as T];
    let index = 0;
    for (let child = 1; child < items.length; child = 2 * index + 1) {
      if (child + 1 < items.length && this.isBefore(items[child + 1] as T, items[child] as T)) child++;
      if (!this.isBefore(items[child] as T, last)) break;
      items[index] = items[child] as T;
      index = child;
    }
    if (index < items.length) items[index] = last;
    return first;
  }
}
