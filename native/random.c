// Reseeds V8's random generators in place, so that even a saved reference to Math.random gives new numbers. Recent V8
// versions export no function for this. The state is found by experiment: draw a number, and see which words change.
#include "addon.h"

#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

// The isolate's generator seeds every new context.
typedef struct {
  uint64_t seed, state[2];
} generator;

static generator *isolate_generator;
static size_t context_slot;      // Word index in a function object: its context.
static size_t cache_count_slot;  // Word index in a context: how many cached numbers are left. The state is next.

// V8 links all contexts into a list, newest first, which ends with `undefined`.
static uintptr_t *newest_context;
static size_t next_context_slot;
static uintptr_t end_of_list;

enum { HEAP_OBJECT_TAG = 1, SMI_SHIFT = 32, ARRAY_HEADER_WORDS = 2, STATE_BYTES = 16, CONTEXT_WORDS = 512 };

static uintptr_t *words_at(uintptr_t tagged) { return (uintptr_t *)(tagged - HEAP_OBJECT_TAG); }
static uintptr_t *words_of(const void *handle) { return words_at(*(const uintptr_t *)handle); }

// NULL if the function throws.
static napi_value call(napi_env env, napi_value function) {
  napi_value receiver, result;
  napi_get_undefined(env, &receiver);
  return napi_call_function(env, receiver, function, 0, NULL, &result) == napi_ok ? result : NULL;
}

enum { ISOLATE_WORDS = 16384, MAX_CANDIDATES = 2048 };

typedef struct {
  uintptr_t isolate[ISOLATE_WORDS];
  size_t word_count, candidate_count;
  uintptr_t candidates[MAX_CANDIDATES];
} search;

static void note_pointers_into(const mapping *range, void *data) {
  search *found = data;
  if (!range->is_writable_anonymous) return;
  for (size_t i = 0; i < found->word_count && found->candidate_count < MAX_CANDIDATES; i++) {
    uintptr_t address = found->isolate[i];
    if (address >= range->from && address <= range->to - sizeof(generator))
      found->candidates[found->candidate_count++] = address;
  }
}

// Most of the isolate's words are zero or tagged. Dropping those first makes the search several times quicker.
static void keep_aligned_addresses(search *found) {
  size_t kept = 0;
  for (size_t i = 0; i < found->word_count; i++)
    if (found->isolate[i] != 0 && found->isolate[i] % 8 == 0) found->isolate[kept++] = found->isolate[i];
  found->word_count = kept;
}

// Random state almost certainly has some of the top 16 bits of each word set. Pointers, sizes and flags do not.
static bool looks_random(const generator *words) { return words->state[0] >> 48 != 0 && words->state[1] >> 48 != 0; }

// One step of xorshift128+ moves the second word of the state into the first.
static bool took_one_step(const generator *before, const generator *after) {
  return after->seed == before->seed && after->state[0] == before->state[1] && after->state[0] != before->state[0];
}

static void try_candidates(napi_env env, napi_value draw_hash, const search *found) {
  for (size_t i = 0; i < found->candidate_count && !isolate_generator; i++) {
    generator before, after;
    uintptr_t address = found->candidates[i];
    if (peek(address, &before, sizeof before) != sizeof before || !looks_random(&before)) continue;
    call(env, draw_hash);
    if (peek(address, &after, sizeof after) == sizeof after && took_one_step(&before, &after))
      isolate_generator = (generator *)address;
  }
}

static bool find_isolate_generator(napi_env env, napi_value draw_hash) {
  search *found = calloc(1, sizeof *found);
  if (!found) return false;
  call(env, draw_hash);  // V8 makes the generator on first use.
  found->word_count = peek((uintptr_t)current_isolate(), found->isolate, sizeof found->isolate) / sizeof(uintptr_t);
  keep_aligned_addresses(found);
  each_mapping(note_pointers_into, found);
  for (int attempt = 0; attempt < 3 && !isolate_generator; attempt++) {
    try_candidates(env, draw_hash, found);
    call(env, draw_hash);
  }
  free(found);
  return isolate_generator;
}

static bool find_context_slot(napi_value function, const uintptr_t *context) {
  enum { FUNCTION_WORDS = 7 };
  for (context_slot = 0; context_slot < FUNCTION_WORDS; context_slot++)
    if (peek_word(words_of(function) + context_slot) == *context) return true;
  return false;
}

static bool holds_state(uintptr_t tagged) {
  uintptr_t header[ARRAY_HEADER_WORDS];
  if (!(tagged & HEAP_OBJECT_TAG) || !peek((uintptr_t)words_at(tagged), header, sizeof header)) return false;
  return header[1] == (uintptr_t)STATE_BYTES << SMI_SHIFT || (uint32_t)header[1] == STATE_BYTES;
}

static bool find_cache_count_slot(napi_env env, napi_value math_random, const uintptr_t *context) {
  uintptr_t before[CONTEXT_WORDS], after[CONTEXT_WORDS];
  for (int attempt = 0; attempt < 3; attempt++) {
    size_t bytes = peek((uintptr_t)words_of(context), before, sizeof before);
    call(env, math_random);
    if (peek((uintptr_t)words_of(context), after, bytes) != bytes) continue;
    for (cache_count_slot = 0; cache_count_slot + 1 < bytes / sizeof *before; cache_count_slot++) {
      bool counted_down = before[cache_count_slot] - after[cache_count_slot] == (uintptr_t)1 << SMI_SHIFT;
      if (counted_down && holds_state(after[cache_count_slot + 1])) return true;
    }
  }
  return false;
}

// Whether following `slot` from `first` visits only contexts, including the main one, and reaches the end of the list.
static bool is_list_of_contexts(uintptr_t first, size_t slot, const uintptr_t *main_context) {
  enum { MAX_CONTEXTS = 10000 };
  bool has_main = false;
  uintptr_t context = first;
  for (int count = 0; context != end_of_list; count++, context = peek_word(words_at(context) + slot)) {
    if (count == MAX_CONTEXTS || !holds_state(peek_word(words_at(context) + cache_count_slot + 1))) return false;
    has_main |= context == *main_context;
  }
  return has_main;
}

typedef struct {
  uintptr_t before[ISOLATE_WORDS], after[ISOLATE_WORDS];
  size_t word_count;
} isolate_copies;

// Finds the head of the list of contexts. Creating the context `made` has set one word of the isolate (the head) to it,
// and one of its slots (the next pointer) to that word's old value.
static void find_changed_head(const isolate_copies *copies, uintptr_t made, const uintptr_t *main_context) {
  uintptr_t slots[CONTEXT_WORDS];
  size_t slot_count = peek((uintptr_t)words_at(made), slots, sizeof slots) / sizeof *slots;
  for (size_t word = 0; word < copies->word_count; word++) {
    for (size_t slot = 0; copies->after[word] == made && slot < slot_count; slot++) {
      if (slots[slot] != copies->before[word] || !is_list_of_contexts(made, slot, main_context)) continue;
      newest_context = (uintptr_t *)current_isolate() + word;
      next_context_slot = slot;
      return;
    }
  }
}

// `make_context` creates a context, and returns a function that belongs to it.
static bool find_context_list(napi_env env, napi_value make_context, const uintptr_t *main_context) {
  napi_value undefined;
  napi_get_undefined(env, &undefined);
  end_of_list = *(uintptr_t *)undefined;
  isolate_copies *copies = calloc(1, sizeof *copies);
  uintptr_t isolate = (uintptr_t)current_isolate();
  // Several attempts, because a garbage collection between the two copies may move the contexts.
  for (int attempt = 0; copies && attempt < 3 && !newest_context; attempt++) {
    copies->word_count = peek(isolate, copies->before, sizeof copies->before) / sizeof(uintptr_t);
    napi_value function = call(env, make_context);
    napi_valuetype type = napi_undefined;
    if (!function || napi_typeof(env, function, &type) != napi_ok || type != napi_function) break;
    peek(isolate, copies->after, sizeof copies->after);
    find_changed_head(copies, peek_word(words_of(function) + context_slot), main_context);
  }
  free(copies);
  return newest_context;
}

bool find_random_state(napi_env env, napi_value math_random, napi_value draw_hash, napi_value make_context) {
  uintptr_t *context = current_context();
  return context && find_context_slot(math_random, context) && find_cache_count_slot(env, math_random, context) &&
         find_isolate_generator(env, draw_hash) && find_context_list(env, make_context, context);
}

static void fill_randomly(void *state) {
  if (getentropy(state, STATE_BYTES) != 0) abort();
}

void reseed_math_random(void) {
  fill_randomly(isolate_generator->state);
  for (uintptr_t context = *newest_context; context != end_of_list; context = words_at(context)[next_context_slot]) {
    words_at(context)[cache_count_slot] = 0;
    fill_randomly(words_at(words_at(context)[cache_count_slot + 1]) + ARRAY_HEADER_WORDS);
  }
}
