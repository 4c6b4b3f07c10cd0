// Memory that processes share, and waiting on it.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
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

static void free_window(napi_env env, void *address, void *bytes) {
  (void)env;
  munmap(address, (size_t)bytes);
}

JS_FUNCTION(create_window) {
  size_t bytes = (size_t)size_argument(env, info, 0);
  void *address = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (address == MAP_FAILED) return throw_errno(env, "mmap");
  napi_value buffer;
  napi_status status = napi_create_external_arraybuffer(env, address, bytes, free_window, (void *)bytes, &buffer);
  // After any other failure, Node has called free_window itself.
  if (status == napi_no_external_buffers_allowed) munmap(address, bytes);
  return status == napi_ok ? buffer : (errno = ENOTSUP, throw_errno(env, "napi_create_external_arraybuffer"));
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
  return size_value(env, (int64_t)(uintptr_t)address);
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
