const SVG_TAGS = new Set(['svg', 'g', 'line', 'rect', 'path', 'text', 'title']);

/** Falsy children are left out. */
export type Child = Node | string | false | 0 | null | undefined | Child[];
export type Attributes = Record<string, string | number | boolean | undefined>;

export const one = <Kind extends HTMLElement>(selector: string) => document.querySelector<Kind>(selector);
export const all = (selector: string) => [...document.querySelectorAll<HTMLElement>(selector)];

/** Makes an element. Strings become text nodes, so nothing from the clock is ever read as markup. */
export function h(tag: string, attributes: Attributes, ...children: Child[]): Element {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, String(value));
  }
  element.append(...nodesIn(children));
  return element;
}

function nodesIn(child: Child): (Node | string)[] {
  return Array.isArray(child) ? child.flatMap(nodesIn) : child ? [child] : [];
}

/** A list under the names of its columns, or `none` if it is empty. */
export function sheet(
  kind: string,
  columns: string[],
  label: string,
  items: Child[],
  none?: string,
): Element {
  const names = columns.map((name) => h('span', {}, name));
  return h(
    'div',
    { class: `sheet ${kind}`, 'data-key': kind },
    h('div', { class: 'columns', 'aria-hidden': true }, names),
    h('ul', { id: kind, 'aria-label': label }, items.length > 0 ? items : h('li', { class: 'empty' }, none)),
  );
}

/** Gives `parent` these children, changing only what differs, to keep focus, selection and scrolling. */
export function show(parent: Element, ...children: Child[]): void {
  const focused = document.activeElement as HTMLElement | null;
  patchChildren(parent, h('div', {}, ...children));
  if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
}

function patchChildren(parent: Node, model: Node): void {
  const wanted = [...model.childNodes];
  const keys = new Set(wanted.map(keyOf));
  const old = new Map([...parent.childNodes].map((node, index) => [keyOf(node, index), node]));
  for (const [key, node] of old) if (!keys.has(key)) node.remove();
  for (const [index, fresh] of wanted.entries()) {
    const kept = old.get(keyOf(fresh, index));
    if (kept) patch(kept, fresh);
    const node = kept ?? fresh;
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  }
}

function keyOf(node: Node, index: number): string {
  return `${node.nodeName} ${(node as HTMLElement).dataset?.key ?? index}`;
}

function patch(node: Node, fresh: Node): void {
  if (node.isEqualNode(fresh)) return;
  if (!(node instanceof Element && fresh instanceof Element)) {
    node.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of fresh.attributes)
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  patchChildren(node, fresh);
}
