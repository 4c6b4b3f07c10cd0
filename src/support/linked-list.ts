export interface Linked {
  previous: this | undefined;
  next: this | undefined;
}

/** A doubly linked list whose links are stored in the items, so that removal is O(1) and nothing is allocated. */
export class LinkedList<Item extends Linked> {
  length = 0;
  first: Item | undefined;
  #last: Item | undefined;

  push(item: Item): void {
    this.#link(item, this.#last, undefined);
  }

  /** Appends the item if `next` is undefined. */
  insertBefore(item: Item, next: Item | undefined): void {
    this.#link(item, next ? next.previous : this.#last, next);
  }

  remove(item: Item): void {
    const { previous, next } = item;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    item.previous = item.next = undefined;
    this.length--;
  }

  toArray(): Item[] {
    const items = [];
    for (let item = this.first; item; item = item.next) items.push(item);
    return items;
  }

  #link(item: Item, previous: Item | undefined, next: Item | undefined): void {
    item.previous = previous;
    item.next = next;
    if (previous) previous.next = item;
    else this.first = item;
    if (next) next.previous = item;
    else this.#last = item;
    this.length++;
  }
}
