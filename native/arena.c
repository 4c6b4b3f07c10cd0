// Allocates ranges of the arena, and frees each when no process holds it any more. See arena.h.
#include "arena.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/falloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// A block is a multiple of every system's page size.
static const off_t BLOCK = 65536, ARENA_BYTES = (off_t)1 << 62;

static off_t in_whole_blocks(off_t bytes) { return (bytes + BLOCK - 1) / BLOCK * BLOCK; }

static void close_file(void *file) { close((int)(intptr_t)file); }

JS_FUNCTION(open_arena) {
  (void)info;
  int file = create_sealed_memory("warmfork-buffers");
  if (file < 0) return throw_errno(env, "memfd_create");
  napi_add_env_cleanup_hook(env, close_file, (void *)(intptr_t)file);
  return int_value(env, file);
}

JS_FUNCTION(close_arena) {
  void *file = (void *)(intptr_t)int_argument(env, info, 0);
  napi_remove_env_cleanup_hook(env, close_file, file);
  close_file(file);
  return NULL;
}

JS_FUNCTION(reopen_arena) {
  int file = open_again(int_argument(env, info, 0), O_RDWR);
  return file < 0 ? throw_errno(env, "open") : int_value(env, file);
}

JS_FUNCTION(is_arena_used) { return bool_value(env, lseek(int_argument(env, info, 0), 0, SEEK_END) > 0); }

static bool set_lock(int file, int index, short type) {
  return fcntl(file, F_OFD_SETLK, &(struct flock){.l_type = type, .l_start = index, .l_len = 1}) == 0;
}

static void raise_to(_Atomic int *count, int value) {
  for (int old = *count; old < value && !atomic_compare_exchange_weak(count, &old, value);) continue;
}

// Returns a free holder index, which is now this process's. Returns -1 with errno set if there is none.
static int claim_place(arena_table *table, int file) {
  for (int index = 0; index < MAX_HOLDERS; index++) {
    if (table->is_holder[index]) continue;
    if (!set_lock(file, index, F_WRLCK)) {
      if (errno == EAGAIN || errno == EACCES) continue;
      return -1;
    }
    raise_to(&table->holder_count, index + 1);
    if (!atomic_exchange(&table->is_holder[index], true)) return index;
    set_lock(file, index, F_UNLCK);
  }
  return errno = EUSERS, -1;
}

static void forget_holder(void *own) {
  munmap(((holder *)own)->table, sizeof(arena_table));
  free(own);
}

JS_FUNCTION(join_arena) {
  int file = int_argument(env, info, 0);
  if (ftruncate(file, ARENA_BYTES) != 0) return throw_errno(env, "ftruncate");
  arena_table *table = mmap(NULL, sizeof *table, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_NORESERVE, file, 0);
  if (table == MAP_FAILED) return throw_errno(env, "mmap");
  holder *own = malloc(sizeof *own);
  if (!own) return throw_errno(env, "malloc"), munmap(table, sizeof *table), NULL;
  *own = (holder){table, file, claim_place(table, file)};
  if (own->index < 0) return throw_errno(env, "joining the shared memory"), forget_holder(own), NULL;
  napi_add_env_cleanup_hook(env, forget_holder, own);
  return size_value(env, (int64_t)(uintptr_t)own);
}

JS_FUNCTION(leave_arena) {
  napi_remove_env_cleanup_hook(env, forget_holder, holder_argument(env, info));
  forget_holder(holder_argument(env, info));
  return NULL;
}

static uint64_t bit_of(int index) { return (uint64_t)1 << index % HOLDERS_PER_WORD; }

static _Atomic uint64_t *word_of(arena_table *table, int index, const slot *of) {
  return &table->holds[index / HOLDERS_PER_WORD][of - table->slots];
}

// `except` is a holder's index, or -1.
static bool is_held(arena_table *table, const slot *of, int except) {
  for (int first = 0; first < table->holder_count; first += HOLDERS_PER_WORD) {
    bool has_exception = except >= first && except < first + HOLDERS_PER_WORD;
    if (*word_of(table, first, of) & ~(has_exception ? bit_of(except) : 0)) return true;
  }
  return false;
}

static uint64_t with_kind(uint64_t state, int kind) { return (state & ~(uint64_t)KIND_MASK) | (uint64_t)kind; }

static bool make_busy(slot *one, uint64_t state) {
  return atomic_compare_exchange_strong(&one->state, &state, with_kind(state, BUSY));
}

// A sender holds a buffer until the receiver does, so once nobody holds it, nobody will again. If a process takes the
// buffer while `is_held` reads the bits, the slot's state changes too. `make_busy` then fails, and nothing is freed.
static bool free_if_unheld(const holder *own, slot *one) {
  uint64_t state = one->state;
  if ((state & KIND_MASK) != LIVE || is_held(own->table, one, -1) || !make_busy(one, state)) return false;
  bool is_returned = fallocate(own->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, one->from, one->bytes) == 0;
  one->state = with_kind(state, is_returned ? FREE : DIRTY);
  ++*(is_returned ? &own->table->free_count : &own->table->dirty_count);
  return true;
}

static bool zero_range(int file, off_t from, size_t bytes) {
  void *address = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, from);
  return address != MAP_FAILED && munmap(memset(address, 0, bytes), bytes) == 0;
}

// Where freed pages cannot be returned to the system, as under gVisor, their slot is zeroed and reused instead.
static slot *reuse_dirty_slot(const holder *own, off_t bytes) {
  arena_table *table = own->table;
  for (int tries = table->dirty_count > 0 ? table->slot_count : 0; tries > 0; tries--) {
    slot *one = &table->slots[table->next_slot++ % (unsigned)table->slot_count];
    uint64_t state = one->state;
    if ((state & KIND_MASK) != DIRTY || one->bytes < bytes || !make_busy(one, state)) continue;
    if (zero_range(own->file, one->from, (size_t)bytes)) return atomic_fetch_sub(&table->dirty_count, 1), one;
    one->state = state;
  }
  return NULL;
}

// The table grows until a quarter of it is free, so that the search takes a few steps.
static slot *take_free_slot(arena_table *table) {
  for (int tries = 0; tries < 2 * MAX_SLOTS; tries++) {
    int count = table->slot_count;
    if (count < MAX_SLOTS && (table->free_count <= count / 4 || tries > count)) {
      if (atomic_compare_exchange_strong(&table->slot_count, &count, count + 1)) table->free_count++;
      table->next_slot = (unsigned)count;
    }
    slot *one = &table->slots[table->next_slot++ % (unsigned)table->slot_count];
    uint64_t state = one->state;
    if ((state & KIND_MASK) == FREE && make_busy(one, state)) return atomic_fetch_sub(&table->free_count, 1), one;
  }
  return NULL;
}

JS_FUNCTION(allocate_range) {
  holder *own = holder_argument(env, info);
  off_t bytes = size_argument(env, info, 1);
  slot *one = reuse_dirty_slot(own, bytes);
  if (!one) {
    bytes = in_whole_blocks(bytes);
    off_t from = in_whole_blocks(sizeof(arena_table)) + atomic_fetch_add(&own->table->used_bytes, bytes);
    if (from > ARENA_BYTES - bytes || !(one = take_free_slot(own->table)))
      return errno = ENOSPC, throw_errno(env, "allocating a range");
    one->from = from, one->bytes = bytes;
  }
  uint32_t generation = (uint32_t)(one->state >> GENERATION_SHIFT) + 1;
  *word_of(own->table, own->index, one) |= bit_of(own->index);
  one->state = (uint64_t)generation << GENERATION_SHIFT | LIVE;
  return size_value(env, (int64_t)generation * MAX_SLOTS + (one - own->table->slots));
}

static bool is_same_buffer(napi_env env, napi_callback_info info, uint64_t state) {
  return (state & KIND_MASK) == LIVE && state >> GENERATION_SHIFT == (uint64_t)size_argument(env, info, 1) / MAX_SLOTS;
}

JS_FUNCTION(hold_range) {
  holder *own = holder_argument(env, info);
  slot *one = slot_argument(env, info);
  uint64_t state = one->state;
  if (!is_same_buffer(env, info, state)) return errno = ESTALE, throw_errno(env, "holding a range");
  *word_of(own->table, own->index, one) |= bit_of(own->index);
  const uint64_t HOLDS = UINT32_MAX & ~(uint64_t)KIND_MASK;
  while (!atomic_compare_exchange_weak(&one->state, &state, (state & ~HOLDS) | ((state + ONE_HOLD) & HOLDS))) continue;
  return NULL;
}

JS_FUNCTION(is_held_elsewhere) {
  holder *own = holder_argument(env, info);
  return bool_value(env, is_held(own->table, slot_argument(env, info), own->index));
}

JS_FUNCTION(release_range) {
  holder *own = holder_argument(env, info);
  slot *one = slot_argument(env, info);
  if (!is_same_buffer(env, info, one->state)) return NULL;
  *word_of(own->table, own->index, one) &= ~bit_of(own->index);
  free_if_unheld(own, one);
  return NULL;
}

// A holder whose lock can be taken has died. While its bits are cleared, the lock keeps others from reusing its index.
JS_FUNCTION(drop_dead_holders) {
  holder *own = holder_argument(env, info);
  arena_table *table = own->table;
  for (int index = 0; index < table->holder_count; index++) {
    if (index == own->index || !table->is_holder[index] || !set_lock(own->file, index, F_WRLCK)) continue;
    for (int i = 0; i < table->slot_count; i++) {
      _Atomic uint64_t *word = word_of(table, index, &table->slots[i]);
      if (*word & bit_of(index)) *word &= ~bit_of(index);
    }
    table->is_holder[index] = false;
    set_lock(own->file, index, F_UNLCK);
  }
  return NULL;
}

JS_FUNCTION(free_unheld_ranges) {
  enum { BATCH = 256 };
  holder *own = holder_argument(env, info);
  int at = int_argument(env, info, 1);
  for (int freed = 0; at < own->table->slot_count && freed < BATCH; at++) freed += free_if_unheld(own, &own->table->slots[at]);
  return int_value(env, at < own->table->slot_count ? at : 0);
}
