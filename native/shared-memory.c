// Memory that processes share, and waiting on it.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

// The file is sealed against shrinking: if a worker truncated it, the parent would crash on reading its mapping.
int create_sealed_memory(const char *name) {
  int file = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);
  if (file < 0 || fcntl(file, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL) == 0) return file;
  close(file);
  return -1;
}

JS_FUNCTION(create_memory) {
  int file = create_sealed_memory("warmfork");
  if (file < 0) return throw_errno(env, "memfd_create");
  if (ftruncate(file, int_argument(env, info, 0)) == 0) return int_value(env, file);
  throw_errno(env, "ftruncate");
  close(file);
  return NULL;
}

typedef struct {
  void *address;
  size_t bytes;
  napi_ref on_freed;
} window;

// V8 counts a buffer by its length. A small window also uses up one of the process's mappings, so it counts for more.
enum { MAPPING_COST_BYTES = 32768 };

static void free_window(napi_env env, void *address, void *data) {
  (void)address;
  window *freed = data;
  munmap(freed->address, freed->bytes);
  if (freed->on_freed) {
    napi_value callback;
    napi_adjust_external_memory(env, -MAPPING_COST_BYTES, &(int64_t){0});
    if (napi_get_reference_value(env, freed->on_freed, &callback) == napi_ok)
      napi_call_function(env, callback, callback, 0, NULL, NULL);
    napi_delete_reference(env, freed->on_freed);
  }
  free(freed);
}

JS_FUNCTION(create_window) {
  size_t bytes = (size_t)size_argument(env, info, 0);
  window *made = calloc(1, sizeof *made);
  if (!made) return throw_errno(env, "calloc");
  made->bytes = bytes;
  made->address = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (made->address == MAP_FAILED) return throw_errno(env, "mmap"), free(made), NULL;
  napi_value buffer, on_freed = argument(env, info, 1);
  napi_status status = napi_create_external_arraybuffer(env, made->address, bytes, free_window, made, &buffer);
  // After any other failure, Node has called free_window itself.
  if (status == napi_no_external_buffers_allowed) free_window(env, NULL, made);
  if (status != napi_ok) return errno = ENOTSUP, throw_errno(env, "napi_create_external_arraybuffer");
  napi_valuetype type = napi_undefined;
  napi_typeof(env, on_freed, &type);
  if (type == napi_function && napi_create_reference(env, on_freed, 1, &made->on_freed) == napi_ok)
    napi_adjust_external_memory(env, MAPPING_COST_BYTES, &(int64_t){0});
  return buffer;
}

JS_FUNCTION(show_in_window) {
  void *address = NULL;
  size_t bytes = 0;
  napi_get_arraybuffer_info(env, argument(env, info, 0), &address, &bytes);
  int file = int_argument(env, info, 1);
  int kind = file < 0 ? MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE : MAP_SHARED;
  if (mmap(address, bytes, PROT_READ | PROT_WRITE, kind | MAP_FIXED, file, 0) == MAP_FAILED)
    return throw_errno(env, "mmap");
  return NULL;
}

JS_FUNCTION(address_of) {
  void *address = NULL;
  napi_get_arraybuffer_info(env, argument(env, info, 0), &address, NULL);
  napi_value result;
  napi_create_int64(env, (int64_t)(uintptr_t)address, &result);
  return result;
}

JS_FUNCTION(make_private) {
  void *address = (void *)(uintptr_t)size_argument(env, info, 0);
  size_t bytes = (size_t)size_argument(env, info, 1);
  void *copy = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (copy == MAP_FAILED) return throw_errno(env, "mmap");
  if (mremap(memcpy(copy, address, bytes), bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, address) != MAP_FAILED)
    return NULL;
  throw_errno(env, "mremap");
  munmap(copy, bytes);
  return NULL;
}

JS_FUNCTION(free_pages) {
  void *address = NULL;
  size_t bytes = 0;
  napi_get_typedarray_info(env, argument(env, info, 0), NULL, &bytes, &address, NULL, NULL);
  uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE);
  uintptr_t from = ((uintptr_t)address + page - 1) / page * page, to = ((uintptr_t)address + bytes) / page * page;
  if (from < to) madvise((void *)from, to - from, MADV_REMOVE);
  return NULL;
}

static int32_t *word_argument(napi_env env, napi_callback_info info) {
  void *words = NULL;
  napi_get_typedarray_info(env, argument(env, info, 0), NULL, NULL, &words, NULL, NULL);
  return (int32_t *)words + int_argument(env, info, 1);
}

// A futex, because Atomics.wait works only within one process.
JS_FUNCTION(wait_on_word) {
  syscall(SYS_futex, word_argument(env, info), FUTEX_WAIT, int_argument(env, info, 2), NULL, NULL, 0);
  return NULL;
}

JS_FUNCTION(wake_word) {
  syscall(SYS_futex, word_argument(env, info), FUTEX_WAKE, 1, NULL, NULL, 0);
  return NULL;
}

JS_FUNCTION(yield_cpu) {
  (void)env, (void)info;
  sched_yield();
  return NULL;
}
