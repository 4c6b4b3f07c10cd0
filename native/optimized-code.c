// Keeps optimized code through garbage collections that run between jobs. Such a collection loses it in two ways:
//
// - Optimized code is discarded when a hidden class dies for which it was compiled, and between jobs most classes have
//   no instance. V8 lists these classes in the context (`retained_maps`). It spares them in an ordinary collection, but
//   not in one that is meant to shrink the heap, which is the kind that an idle process runs.
// - The code of an inner function lives only as long as some closure of that function does. V8 lists the code that was
//   compiled for a class in that class (`dependent_code`).
//
// So this file finds those lists by their shape, and holds a strong handle to each item in them.
#include "addon.h"

#include <stdlib.h>

enum { TAG_BITS = 3, STRONG = 1, WEAK = 3, SMI_SHIFT = 32 };
enum { MAX_CONTEXT_WORDS = 1024, CLASS_WORDS = 9, FIRST_POINTER_IN_CLASS = 3, MAX_ITEMS = 1 << 22 };

// A weak reference whose target has died has only the tag in its lower half.
static bool is_cleared(uintptr_t word) { return (uint32_t)word == WEAK; }
static bool is_small_integer(uintptr_t word) { return (uint32_t)word == 0; }
static uintptr_t *words_at(uintptr_t word) { return (uintptr_t *)(word & ~(uintptr_t)TAG_BITS); }

// An object's first word is its hidden class. Only the class of hidden classes is its own class.
static bool is_hidden_class(uintptr_t word) {
  uintptr_t own_class = peek_word(words_at(word));
  return (own_class & TAG_BITS) == STRONG && peek_word(words_at(own_class)) == own_class;
}

// Both kinds of list are WeakArrayLists of pairs: a weak reference, and a small integer.
typedef struct {
  const uintptr_t *items;
  size_t length;
} pair_list;

// Call it only for a WeakArrayList. Its capacity and length have a word each, or in newer V8 versions share one.
static pair_list list_at(const uintptr_t *list) {
  size_t header_words = is_small_integer(list[1]) ? 3 : 2;
  return (pair_list){list + header_words, list[header_words - 1] >> SMI_SHIFT};
}

// Safe for any word, since it reads only with `peek`.
static bool is_list_of_classes(uintptr_t word) {
  uintptr_t header[3];
  if ((word & TAG_BITS) != STRONG || peek(word - STRONG, header, sizeof header) != sizeof header) return false;
  pair_list list = list_at(header);
  if (list.length == 0 || list.length % 2 != 0 || list.length > MAX_ITEMS) return false;
  const uintptr_t *items = words_at(word) + (list.items - header);
  bool has_class = false;
  for (size_t i = 0; i < list.length; i += 2) {
    uintptr_t pair[2];
    if (peek((uintptr_t)(items + i), pair, sizeof pair) != sizeof pair) return false;
    if ((pair[0] & TAG_BITS) != WEAK || !is_small_integer(pair[1])) return false;
    // Checking every class would take several times as long as all the rest.
    if (!has_class && !is_cleared(pair[0]) && !(has_class = is_hidden_class(pair[0]))) return false;
  }
  return has_class;
}

// NULL if nothing has been optimized, or if this V8 lays its objects out differently.
static const uintptr_t *find_list_of_classes(const uintptr_t *context) {
  uintptr_t words[MAX_CONTEXT_WORDS];
  size_t count = peek(*context - STRONG, words, sizeof words) / sizeof *words;
  if (count < 2) return NULL;
  // A context is its hidden class, its number of slots, and the slots.
  size_t end = 2 + (is_small_integer(words[1]) ? words[1] >> SMI_SHIFT : (uint32_t)words[1]);
  for (size_t slot = 2; slot < end && end <= count; slot++)
    if (is_list_of_classes(words[slot])) return words_at(words[slot]);
  return NULL;
}

static void **handles;
static size_t handle_count, handle_capacity;

static void hold(void *isolate, uintptr_t weak_reference) {
  static void *(*by_value)(void *, uintptr_t), *(*by_slot)(void *, uintptr_t *);
  if (!by_value && !by_slot) {
    by_value = node_symbol("_ZN2v812api_internal18GlobalizeReferenceEPNS_8internal7IsolateEm");
    by_slot = node_symbol("_ZN2v812api_internal18GlobalizeReferenceEPNS_8internal7IsolateEPm");
  }
  if (handle_count == handle_capacity) {
    void **grown = realloc(handles, (2 * handle_capacity + 1024) * sizeof *handles);
    if (!grown) return;
    handles = grown;
    handle_capacity = 2 * handle_capacity + 1024;
  }
  uintptr_t object = (uintptr_t)words_at(weak_reference) | STRONG;
  if (by_value || by_slot) handles[handle_count++] = by_value ? by_value(isolate, object) : by_slot(isolate, &object);
}

// A class has one field that is a WeakArrayList. Such a list is recognized by having the same class as `known_list`.
static void hold_dependent_code(void *isolate, const uintptr_t *class, const uintptr_t *known_list) {
  for (size_t field = FIRST_POINTER_IN_CLASS; field < CLASS_WORDS; field++) {
    if ((class[field] & TAG_BITS) != STRONG || words_at(class[field])[0] != known_list[0]) continue;
    pair_list code = list_at(words_at(class[field]));
    for (size_t i = 0; i < code.length; i++)
      if ((code.items[i] & TAG_BITS) == WEAK && !is_cleared(code.items[i])) hold(isolate, code.items[i]);
  }
}

// Nothing here allocates on V8's heap, so no collection can move an object between reading its address and holding it.
JS_FUNCTION(keep_optimized_code) {
  (void)info;
  napi_value mark = int_value(env, (int)handle_count);
  void *isolate = current_isolate();
  const uintptr_t *context = current_context();
  const uintptr_t *found = context ? find_list_of_classes(context) : NULL;
  stop_peeking();
  pair_list classes = found ? list_at(found) : (pair_list){0};
  for (size_t i = 0; i < classes.length; i += 2) {
    if (is_cleared(classes.items[i])) continue;
    hold(isolate, classes.items[i]);
    hold_dependent_code(isolate, words_at(classes.items[i]), found);
  }
  return mark;
}

JS_FUNCTION(release_optimized_code) {
  void (*dispose)(void *) = node_symbol("_ZN2v812api_internal13DisposeGlobalEPm");
  size_t mark = (size_t)int_argument(env, info, 0);
  while (dispose && handle_count > mark) dispose(handles[--handle_count]);
  return NULL;
}
