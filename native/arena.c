// The arena: one sparse file in memory that holds every shared buffer of a program. See shared/buffers/arena.ts.
//
// A process holds a range of the file by a read lock on it. These are open file description locks, so the kernel drops
// them when the process dies. The pages of a range that nobody holds are returned to the system.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/falloc.h>
#include <sys/mman.h>
#include <unistd.h>

// A multiple of every system's page size. JavaScript counts in blocks, since it cannot hold a 62-bit offset.
static const off_t BLOCK = 65536, ARENA_BYTES = (off_t)1 << 62;

typedef struct {
  int file;
  off_t from, bytes;
} range;

static off_t in_whole_blocks(off_t bytes) { return (bytes + BLOCK - 1) / BLOCK * BLOCK; }

static range range_arguments(napi_env env, napi_callback_info info) {
  off_t from = size_argument(env, info, 1) * BLOCK;
  return (range){int_argument(env, info, 0), from, in_whole_blocks(size_argument(env, info, 2))};
}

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

// The first block counts the bytes handed out so far. A range is never used twice, so its position identifies a buffer.
JS_FUNCTION(allocate_range) {
  int file = int_argument(env, info, 0);
  off_t bytes = in_whole_blocks(size_argument(env, info, 1));
  if (ftruncate(file, ARENA_BYTES) != 0) return throw_errno(env, "ftruncate");
  off_t *used = mmap(NULL, sizeof *used, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (used == MAP_FAILED) return throw_errno(env, "mmap");
  off_t from = BLOCK + __atomic_fetch_add(used, bytes, __ATOMIC_RELAXED);
  munmap(used, sizeof *used);
  if (from > ARENA_BYTES - bytes) return errno = ENOSPC, throw_errno(env, "allocating a range");
  napi_value block;
  napi_create_int64(env, from / BLOCK, &block);
  return block;
}

static int set_lock(range where, short type) {
  return fcntl(where.file, F_OFD_SETLK, &(struct flock){.l_type = type, .l_start = where.from, .l_len = where.bytes});
}

// Finds a lock in the range that another description holds. If that cannot be asked, the whole range counts as held.
static bool find_holder(range where, struct flock *held) {
  *held = (struct flock){.l_type = F_WRLCK, .l_start = where.from, .l_len = where.bytes};
  return fcntl(where.file, F_OFD_GETLK, held) != 0 || held->l_type != F_UNLCK;
}

static void free_range(range where) {
  fallocate(where.file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, where.from, where.bytes);
}

JS_FUNCTION(hold_range) {
  return set_lock(range_arguments(env, info), F_RDLCK) == 0 ? NULL : throw_errno(env, "fcntl");
}

JS_FUNCTION(is_held_elsewhere) {
  return bool_value(env, find_holder(range_arguments(env, info), &(struct flock){0}));
}

// A sender holds a range until the receiver does. So once nobody holds it, nobody ever will again.
JS_FUNCTION(release_range) {
  range where = range_arguments(env, info);
  struct flock held;
  if (set_lock(where, F_UNLCK) == 0 && !find_holder(where, &held)) free_range(where);
  return NULL;
}

// It looks for data first and for holders second. The other order could free a range that was allocated in between.
JS_FUNCTION(free_unheld_ranges) {
  int own = int_argument(env, info, 0);
  // A description does not see its own locks, so this needs another one.
  int file = lseek(own, BLOCK, SEEK_DATA) < 0 ? -1 : open_again(own, O_RDWR);
  for (off_t from = BLOCK; file >= 0 && (from = lseek(file, from, SEEK_DATA)) >= 0;) {
    struct flock held;
    if (find_holder((range){file, from, 1}, &held)) {
      from = held.l_len > 0 ? held.l_start + held.l_len : ARENA_BYTES;
      continue;
    }
    range unheld = {file, from, lseek(file, from, SEEK_HOLE) - from};
    while (unheld.bytes > 0 && find_holder(unheld, &held)) unheld.bytes = held.l_start - from;
    if (unheld.bytes > 0) free_range(unheld);
    from += unheld.bytes > 0 ? unheld.bytes : 1;
  }
  if (file >= 0) close(file);
  return NULL;
}

JS_FUNCTION(map_range) {
  range where = range_arguments(env, info);
  void *address = NULL;
  size_t bytes = 0;
  napi_get_arraybuffer_info(env, argument(env, info, 3), &address, &bytes);
  if (mmap(address, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, where.file, where.from) == MAP_FAILED)
    return throw_errno(env, "mmap");
  return NULL;
}
