// Reseeds V8's generators in place, so that it does not matter who has captured Math.random. Recent versions export no
// function for it. Their state is found by experiment: draw a number, and see which words change.
#include "addon.h"

#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

// The isolate's generator seeds every new context.
typedef struct {
  uint64_t seed, state[2];
} generator;

static generator *isolate_generator;
static size_t context_slot;  // In a function: its context.
static size_t unused_slot;   // In a context: how many cached numbers are left. The next slot holds the state.

enum { HEAP_OBJECT_TAG = 1, SMI_SHIFT = 32, ARRAY_HEADER_WORDS = 2, STATE_BYTES = 16 };

static uintptr_t *words_at(uintptr_t tagged) { return (uintptr_t *)(tagged - HEAP_OBJECT_TAG); }
static uintptr_t *words_of(const void *handle) { return words_at(*(const uintptr_t *)handle); }

static void call(napi_env env, napi_value function) {
  napi_value receiver;
  napi_get_undefined(env, &receiver);
  napi_call_function(env, receiver, function, 0, NULL, NULL);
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
    if (address >= range->from && address <= range->to - sizeof(generator) && address % 8 == 0)
      found->candidates[found->candidate_count++] = address;
  }
}

// Unlike pointers, sizes and flags, its words are all but sure to use their top bits.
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
    if (words_of(function)[context_slot] == *context) return true;
  return false;
}

static bool holds_state(uintptr_t tagged) {
  uintptr_t header[ARRAY_HEADER_WORDS];
  if (!(tagged & HEAP_OBJECT_TAG) || !peek((uintptr_t)words_at(tagged), header, sizeof header)) return false;
  return header[1] == (uintptr_t)STATE_BYTES << SMI_SHIFT || (uint32_t)header[1] == STATE_BYTES;
}

static bool find_unused_slot(napi_env env, napi_value math_random, const uintptr_t *context) {
  enum { CONTEXT_WORDS = 512 };
  uintptr_t before[CONTEXT_WORDS], after[CONTEXT_WORDS];
  for (int attempt = 0; attempt < 3; attempt++) {
    size_t bytes = peek((uintptr_t)words_of(context), before, sizeof before);
    call(env, math_random);
    if (peek((uintptr_t)words_of(context), after, bytes) != bytes) continue;
    for (unused_slot = 0; unused_slot + 1 < bytes / sizeof *before; unused_slot++) {
      bool counted_down = before[unused_slot] - after[unused_slot] == (uintptr_t)1 << SMI_SHIFT;
      if (counted_down && holds_state(after[unused_slot + 1])) return true;
    }
  }
  return false;
}

bool find_random_state(napi_env env, napi_value math_random, napi_value draw_hash) {
  uintptr_t *context = current_context();
  return context && find_context_slot(math_random, context) && find_unused_slot(env, math_random, context) &&
         find_isolate_generator(env, draw_hash);
}

static void fill_randomly(void *state) {
  if (getentropy(state, STATE_BYTES) != 0) abort();
}

void reseed_isolate(void) { fill_randomly(isolate_generator->state); }

// Takes a function that was made at the top level of the context to reseed.
JS_FUNCTION(reseed_math_random) {
  uintptr_t *context = words_at(words_of(argument(env, info, 0))[context_slot]);
  context[unused_slot] = 0;
  fill_randomly(words_at(context[unused_slot + 1]) + ARRAY_HEADER_WORDS);
  return NULL;
}
