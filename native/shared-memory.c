// Memory that the parent and one worker share, and waiting on it.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

// The file is sealed against shrinking: if a worker truncated it, the parent would crash on reading its mapping.
JS_FUNCTION(create_memory) {
  int file = memfd_create("warmfork", MFD_CLOEXEC | MFD_ALLOW_SEALING);
  if (file < 0) return throw_errno(env, "memfd_create");
  if (ftruncate(file, int_argument(env, info, 0)) == 0 && fcntl(file, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL) == 0)
    return int_value(env, file);
  throw_errno(env, "ftruncate");
  close(file);
  return NULL;
}

static void unmap(napi_env env, void *address, void *bytes) {
  (void)env;
  munmap(address, (size_t)bytes);
}

JS_FUNCTION(create_window) {
  size_t bytes = (size_t)int_argument(env, info, 0);
  void *address = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (address == MAP_FAILED) return throw_errno(env, "mmap");
  napi_value window;
  if (napi_create_external_arraybuffer(env, address, bytes, unmap, (void *)bytes, &window) == napi_ok) return window;
  munmap(address, bytes);
  return errno = ENOTSUP, throw_errno(env, "napi_create_external_arraybuffer");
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
