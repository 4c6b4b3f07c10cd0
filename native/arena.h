// The arena is the sparse file that holds every shared buffer of a program. A table at its start says which processes
// hold each buffer. Any process can be killed at any moment, so no process ever waits for another.
#pragma once
#include "addon.h"

#include <stdatomic.h>
#include <sys/types.h>

enum { MAX_SLOTS = 1 << 19, MAX_HOLDERS = 4096, HOLDERS_PER_WORD = 64 };

// A slot's state is one word. From the highest bits down: its generation, a count of `hold_range` calls, and its kind,
// from FREE to LIVE. A `DIRTY` slot is free, but its pages could not be returned to the system.
enum { FREE, DIRTY, BUSY, LIVE, KIND_MASK = 3, ONE_HOLD = 4, GENERATION_SHIFT = 32 };

typedef struct {
  _Atomic uint64_t state;
  off_t from, bytes;
} slot;

typedef struct {
  _Atomic off_t used_bytes;
  // `slot_count` and `holder_count` never fall. The other counts and `next_slot` only guide the search for a free slot.
  _Atomic int slot_count, holder_count, free_count, dirty_count;
  _Atomic unsigned next_slot;
  _Atomic bool is_holder[MAX_HOLDERS];
  slot slots[MAX_SLOTS];
  // One bit for each holder and slot. A program with few processes touches only the first row.
  _Atomic uint64_t holds[MAX_HOLDERS / HOLDERS_PER_WORD][MAX_SLOTS];
} arena_table;

// One process's place in the table. The process locks the file's byte at `index`, and the kernel releases that lock
// when the process dies.
typedef struct {
  arena_table *table;
  int file, index;
} holder;

// JavaScript passes a holder as a number, and a buffer as its generation and slot in one number.
static inline holder *holder_argument(napi_env env, napi_callback_info info) {
  return (holder *)(uintptr_t)size_argument(env, info, 0);
}

static inline slot *slot_argument(napi_env env, napi_callback_info info) {
  return &holder_argument(env, info)->table->slots[size_argument(env, info, 1) % MAX_SLOTS];
}
