// The buttons that change something. Each asks for confirmation, and shows its result, in place.
import type { Progress } from '../tasks.js';
import { type Asked, ask, type Mark, type Run } from './data.js';
import { type Attributes, all, type Child, h, one } from './dom.js';
import { type Query, urlOf, type View } from './view.js';

const POLL = 250;
/** How many polls of a bulk action may go unanswered in a row, as in a deploy, before giving up. */
const MOST_SILENCES = 40;
const GOING = `clockwork ${urlOf('')}`;

/** The fields that the server's answer to an action may have. */
export type Answer = Progress &
  Partial<Pick<Run, 'id' | 'outcome'> & { isOver: boolean; cancelled: number; result: unknown }>;

/** An action that a button offers. The offers are made in proposals.ts. */
export interface Offer {
  name: string;
  /** Offers with the same key share one button element, which keeps its focus. */
  key?: string;
  label: string;
  question?: string;
  /** The initial text of an input field beside the question. */
  text?: string;
  hasLines?: boolean;
  path: string;
  query?: Query;
  /** Asks the server what the action would do, before the question or as the field changes. */
  prepare?(): Promise<Partial<Act>>;
  preview?(text: string): Promise<Pick<Act, 'why' | 'effect'>>;
  told(answer: Answer, count: number, history: Mark[]): Child;
}

interface Act extends Offer, Asked<Answer> {
  owner: string;
  stage: 'preparing' | 'asking' | 'sending' | 'done' | 'refused';
  /** For a bulk action: how many runs it covers. */
  count?: number;
  effect?: string;
}

export interface Page {
  render(): void;
  /** Reads the board again, and opens `run` if it is given. */
  reread(run?: string): Promise<void>;
}

/** The offers on show, by their owner. */
const offers = new Map<string, Offer[]>();
/** The current action. */
let act: Act | undefined;

const typed = () => one<HTMLInputElement>('#answer')?.value;
const boxOf = (owner?: string) => all('[data-owner]').find(({ dataset }) => dataset.owner === owner);

/** Renders an owner's buttons. `history` holds the runs shown, which may include a run an action began. */
export function actions(owner: string, offered: Offer[], history?: Mark[]): Child {
  offers.set(owner, offered);
  const own = act?.owner === owner ? act : undefined;
  const attributes = { class: 'actions', 'data-owner': owner };
  if (own?.stage === 'asking') {
    const field = { id: 'answer', 'aria-labelledby': 'question', spellcheck: false };
    return h(
      'div',
      { ...attributes, role: 'group', 'aria-labelledby': 'question' },
      h('p', { id: 'question' }, own.question),
      own.text !== undefined &&
        (own.hasLines
          ? h('textarea', { ...field, rows: 3 }, own.text)
          : h('input', { ...field, value: own.text })),
      button({ name: 'confirm', label: `Yes, ${own.label.toLowerCase()}` }, { class: 'primary' }),
      button({ name: 'cancel', label: own.name === 'end' ? 'No' : 'Cancel' }),
      own.preview &&
        h(
          'p',
          { id: 'effect', 'aria-live': 'polite' },
          own.why ? h('span', { class: 'badge bad' }, own.why) : own.effect,
        ),
    );
  }
  const isBusy = own?.stage === 'sending' || own?.stage === 'preparing';
  return h(
    'div',
    attributes,
    offered.map((offer) => button(offer, { 'aria-disabled': isBusy })),
    h('p', { role: 'status', 'data-key': 'result' }, own && resultOf(own, history)),
  );
}

/** The result of an action whose buttons are gone, as after a removal. Call it after rendering the rest. */
export function strayResult(): Child {
  return act && !boxOf(act.owner) && act.stage !== 'asking' && resultOf(act);
}

export function isAsking(): boolean {
  return act?.stage === 'asking';
}

/** Forgets the current action, unless it is being sent, in which case its result is still shown. */
export function dropAction(): void {
  if (act?.stage !== 'sending') act = undefined;
}

/** Asks the question of the offer with this name. */
export async function propose(name: string, owner: string, page: Page): Promise<void> {
  const offer = offers.get(owner)?.find((each) => each.name === name);
  if (!offer) return;
  const mine: Act = { ...offer, owner, stage: 'preparing' };
  act = mine;
  if (offer.prepare) {
    page.render();
    Object.assign(mine, await offer.prepare());
  }
  mine.stage = mine.why ? 'refused' : 'asking';
  page.render();
  // The focus goes to Cancel, so that a key that is held down confirms nothing.
  one('#answer, [data-action="cancel"]')?.focus();
}

/** Says what the text in the question's field would do. */
export async function preview(page: Page): Promise<void> {
  const [mine, text = ''] = [act, typed()];
  const effect = await mine?.preview?.(text);
  if (mine?.stage !== 'asking' || text !== typed()) return;
  Object.assign(mine, effect);
  page.render();
}

export async function answer(isConfirmed: boolean, page: Page): Promise<void> {
  const [mine, to] = [act, typed()];
  if (mine?.stage !== 'asking') return;
  if (isConfirmed) mine.stage = 'sending';
  else act = undefined;
  page.render();
  boxOf(mine.owner)
    ?.querySelector<HTMLElement>(`[data-key="${mine.key ?? mine.name}"]`)
    ?.focus();
  if (!isConfirmed) return;
  await carryOut(mine, to, page);
  // The action's target may have left the page, and taken the focus with it.
  if (act === mine && document.activeElement === document.body) one('#answer, .notice')?.focus();
}

/** After a reload, resumes following a bulk action. `offersFor` returns the offers for a filter. */
export function resumeAction(offersFor: (filter: View) => Offer[], page: Page): void {
  const { name, query, count } = JSON.parse(sessionStorage.getItem(GOING) ?? '{}');
  const offer = name && offersFor(query).find((each) => each.name === name);
  if (!offer) return;
  const mine: Act = { ...offer, query, count, owner: 'failures', stage: 'sending' };
  act = mine;
  void carryOut(mine, undefined, page);
}

async function carryOut(mine: Act, to: string | undefined, page: Page): Promise<void> {
  const { name, query, count } = mine;
  if (count) sessionStorage.setItem(GOING, JSON.stringify({ name, query, count }));
  const result = await send(mine, to, page);
  if (count) sessionStorage.removeItem(GOING);
  // The list is reread first, so that the result is never shown beside the old state.
  await page.reread(act === mine ? result.answer?.id : undefined);
  // Text that is refused stays in its field, to be corrected.
  const ifRefused = to === undefined ? { stage: 'refused' } : { stage: 'asking', text: to };
  Object.assign(mine, { why: undefined }, result, result.why ? ifRefused : { stage: 'done' });
  page.render();
}

/** Sends the action. A bulk action is sent again until it is over, which only polls its progress. */
async function send(mine: Act, to: string | undefined, page: Page): Promise<Asked<Answer>> {
  for (let silences = 0; ; ) {
    const result = await ask<Answer>(mine.path, { to, ...mine.query }, { method: 'POST' });
    // A proxy answers 502 for a process that is restarting.
    const isLost = !result.answer && (result.status ?? 502) === 502;
    silences = isLost ? silences + 1 : 0;
    if (!mine.count || !(result.answer?.isOver === false || (isLost && silences < MOST_SILENCES)))
      return result;
    mine.answer = result.answer ?? mine.answer;
    page.render();
    await new Promise((resolve) => setTimeout(resolve, POLL));
  }
}

function button({ name, key = name, label }: Pick<Offer, 'name' | 'key' | 'label'>, attributes?: Attributes) {
  return h('button', { type: 'button', 'data-action': name, 'data-key': key, ...attributes }, label);
}

function resultOf({ stage, answer, why, count = 0, told }: Act, history: Mark[] = []): Child {
  if (stage === 'preparing') return 'Counting…';
  if (stage === 'refused') return h('span', { class: 'badge bad' }, why);
  return !answer || (stage === 'sending' && !count) ? 'Asking the clock…' : told(answer, count, history);
}
