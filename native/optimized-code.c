// Keeps optimized code through garbage collections that run between jobs. Such a collection loses it in two ways:
//
// - Optimized code is discarded when a hidden class dies for which it was compiled, and between jobs most classes have
//   no instance. V8 lists these classes in the context (`retained_maps`). It spares them in an ordinary collection, but
//   not in one that is meant to shrink the heap, which is the kind that an idle process runs.
// - The code of an inner function lives only as long as some closure of that function does. V8 lists the code that was
//   compiled for a class in that class (`dependent_code`).
//
// So this file finds those lists by their shape, and holds a strong handle to each item in them. V8 may change that
// shape in any release. Every read therefore goes through `peek`, and an item is held only if it looks like an object.
#include "tagged-words.h"

#include <stdlib.h>

enum { MAX_CONTEXT_WORDS = 1024, CLASS_WORDS = 9, FIRST_POINTER_IN_CLASS = 3, MAX_ITEMS = 1 << 22 };

// All hidden classes have the same class (V8's meta map), and that is the only object which is its own class.
static bool is_hidden_class(uintptr_t word) {
  uintptr_t own_class = class_of(word);
  return own_class && class_of(own_class) == own_class;
}

// Both kinds of list are WeakArrayLists of pairs: a weak reference, and a small integer.
typedef struct {
  uintptr_t reference, number;
} pair;

// `pairs` is a copy, which the caller frees. It is NULL if the object is not such a list, or is empty.
typedef struct {
  pair *pairs;
  size_t count;
  uintptr_t own_class;
} pair_list;

static bool is_pair(const pair *item) { return (item->reference & TAG_BITS) == WEAK && is_small_integer(item->number); }

// Safe for any word. Unless `required_class` is 0, the list must have that hidden class.
static pair_list read_list(uintptr_t word, uintptr_t required_class) {
  uintptr_t start[5];
  if ((word & TAG_BITS) != STRONG || peek(address_in(word), start, sizeof start) != sizeof start) return (pair_list){0};
  // The capacity and the length have a word each, or in newer V8 versions share one.
  size_t header_words = is_small_integer(start[1]) ? 3 : 2, length = start[header_words - 1] >> SMI_SHIFT;
  bool begins_well = (!required_class || start[0] == required_class) && is_pair((pair *)(start + header_words));
  if (!begins_well || length == 0 || length % 2 != 0 || length > MAX_ITEMS) return (pair_list){0};

  size_t bytes = length * sizeof *start;
  pair_list list = {malloc(bytes), length / 2, start[0]};
  bool is_list = list.pairs && peek(address_in(word) + header_words * sizeof *start, list.pairs, bytes) == bytes;
  for (size_t i = 0; is_list && i < list.count; i++) is_list = is_pair(&list.pairs[i]);
  if (is_list) return list;
  free(list.pairs);
  return (pair_list){0};
}

static bool begins_with_a_class(const pair_list *list) {
  for (size_t i = 0; i < list->count; i++)
    if (!is_cleared(list->pairs[i].reference)) return is_hidden_class(list->pairs[i].reference);
  return false;
}

// Empty if nothing has been optimized, or if this V8 lays its objects out differently.
static pair_list find_list_of_classes(const uintptr_t *context) {
  uintptr_t words[MAX_CONTEXT_WORDS];
  size_t count = context ? peek(address_in(*context), words, sizeof words) / sizeof *words : 0;
  if (count < 2) return (pair_list){0};
  // A context is its hidden class, its number of slots, and the slots.
  size_t end = 2 + (is_small_integer(words[1]) ? words[1] >> SMI_SHIFT : (uint32_t)words[1]);
  for (size_t slot = 2; slot < end && end <= count; slot++) {
    pair_list list = read_list(words[slot], 0);
    if (begins_with_a_class(&list)) return list;
    free(list.pairs);
  }
  return (pair_list){0};
}

static uintptr_t **handles;
static size_t handle_count, handle_capacity;

static void hold(uintptr_t weak_reference) {
  if (handle_count == handle_capacity) {
    uintptr_t **grown = realloc(handles, (2 * handle_capacity + 1024) * sizeof *handles);
    if (!grown) return;
    handles = grown;
    handle_capacity = 2 * handle_capacity + 1024;
  }
  handles[handle_count++] = new_handle(address_in(weak_reference) | STRONG);
}

// A class has one field that is a WeakArrayList. Such a list is recognized by its own class, `list_class`.
static void hold_dependent_code(uintptr_t class, uintptr_t list_class) {
  uintptr_t fields[CLASS_WORDS];
  if (peek(address_in(class), fields, sizeof fields) != sizeof fields) return;
  for (size_t field = FIRST_POINTER_IN_CLASS; field < CLASS_WORDS; field++) {
    pair_list code = read_list(fields[field], list_class);
    for (size_t i = 0; i < code.count; i++) {
      uintptr_t reference = code.pairs[i].reference;
      if (!is_cleared(reference) && is_hidden_class(class_of(reference))) hold(reference);
    }
    free(code.pairs);
  }
}

// Nothing here allocates on V8's heap, so no collection can move an object between reading its address and holding it.
JS_FUNCTION(keep_optimized_code) {
  (void)env, (void)info;
  if (!find_handle_functions()) return NULL;
  pair_list classes = find_list_of_classes(current_context());
  for (size_t i = 0; i < classes.count; i++) {
    uintptr_t class = classes.pairs[i].reference;
    if (is_cleared(class) || !is_hidden_class(class)) continue;
    hold(class);
    hold_dependent_code(class, classes.own_class);
  }
  free(classes.pairs);
  stop_peeking();
  return NULL;
}

JS_FUNCTION(release_optimized_code) {
  (void)env, (void)info;
  while (handle_count > 0) dispose_handle(handles[--handle_count]);
  return NULL;
}
