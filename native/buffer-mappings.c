// The memory of a shared buffer's ArrayBuffer in one process. See shared/buffers/arena.ts.
#include "arena.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// Even a tiny buffer uses up one of the process's mappings, so V8 is told that each costs this much beyond its length.
enum { MAPPING_COST_BYTES = 8192, BLANK = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE };

typedef struct buffer_mapping {
  void *address;
  size_t bytes;
  struct collected_list *list;
  struct buffer_mapping *next;
} buffer_mapping;

// One collection can free thousands of buffers. They wait in this list, so that JavaScript can unmap a few at a time.
typedef struct collected_list {
  buffer_mapping *first;
  napi_ref on_first;
  // Set when the thread ends. Node may free buffers even after that, so the list itself is never freed.
  bool is_closed;
} collected_list;

static void unmap_first(collected_list *list) {
  buffer_mapping *one = list->first;
  list->first = one->next;
  munmap(one->address, one->bytes);
  free(one);
}

static void close_list(void *data) {
  collected_list *list = data;
  for (list->is_closed = true; list->first;) unmap_first(list);
}

JS_FUNCTION(watch_collected_mappings) {
  collected_list *list = calloc(1, sizeof *list);
  if (!list) return throw_errno(env, "calloc");
  napi_create_reference(env, argument(env, info, 0), 1, &list->on_first);
  napi_add_env_cleanup_hook(env, close_list, list);
  return size_value(env, (int64_t)(uintptr_t)list);
}

static void on_collected(napi_env env, void *address, void *data) {
  (void)address;
  buffer_mapping *one = data;
  collected_list *list = one->list;
  one->next = list->first;
  list->first = one;
  if (list->is_closed) return unmap_first(list);
  napi_value callback;
  if (!one->next && napi_get_reference_value(env, list->on_first, &callback) == napi_ok)
    napi_call_function(env, callback, callback, 0, NULL, NULL);
}

static void *pointer_argument(napi_env env, napi_callback_info info, size_t index) {
  return (void *)(uintptr_t)size_argument(env, info, index);
}

JS_FUNCTION(unmap_collected) {
  collected_list *list = pointer_argument(env, info, 0);
  void *address = list->first ? list->first->address : NULL;
  if (address) unmap_first(list), napi_adjust_external_memory(env, -MAPPING_COST_BYTES, &(int64_t){0});
  return size_value(env, (int64_t)(uintptr_t)address);
}

JS_FUNCTION(map_range) {
  size_t bytes = (size_t)size_argument(env, info, 2);
  int file = holder_argument(env, info)->file;
  buffer_mapping *made = malloc(sizeof *made);
  if (!made) return throw_errno(env, "malloc");
  void *address = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, slot_argument(env, info)->from);
  if (address == MAP_FAILED) return throw_errno(env, "mmap"), free(made), NULL;
  *made = (buffer_mapping){address, bytes, pointer_argument(env, info, 3), NULL};
  napi_adjust_external_memory(env, MAPPING_COST_BYTES, &(int64_t){0});
  napi_value buffer;
  napi_status status = napi_create_external_arraybuffer(env, address, bytes, on_collected, made, &buffer);
  // After any other failure, Node has called on_collected itself.
  if (status == napi_no_external_buffers_allowed) on_collected(env, NULL, made);
  return status == napi_ok ? buffer : (errno = ENOTSUP, throw_errno(env, "napi_create_external_arraybuffer"));
}

static napi_value move_over(napi_env env, char *copy, void *address, size_t bytes) {
  if (mremap(copy, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, address) != MAP_FAILED) return NULL;
  throw_errno(env, "mremap");
  munmap(copy, bytes);
  return NULL;
}

// Writing to a page allocates memory for it, so pages that hold only zeros are skipped.
static void copy_used_pages(char *to, const char *from, size_t bytes) {
  enum { PAGE = 4096 };
  static const char zeros[PAGE];
  for (size_t at = 0; at < bytes; at += PAGE) {
    size_t length = bytes - at < PAGE ? bytes - at : PAGE;
    if (memcmp(from + at, zeros, length) != 0) memcpy(to + at, from + at, length);
  }
}

// Even reading a hole in the file allocates memory for it, so this uses SEEK_DATA to read only the pages that exist.
JS_FUNCTION(make_private) {
  int file = holder_argument(env, info)->file;
  off_t start = slot_argument(env, info)->from, bytes = size_argument(env, info, 3);
  char *address = pointer_argument(env, info, 2), *copy = mmap(NULL, (size_t)bytes, PROT_READ | PROT_WRITE, BLANK, -1, 0);
  if (copy == MAP_FAILED) return throw_errno(env, "mmap");
  for (off_t at = 0, end; at < bytes; at = end) {
    off_t data = lseek(file, start + at, SEEK_DATA);
    if (data < 0 && errno == ENXIO) break;
    if (data >= 0) at = data - start;
    end = data < 0 ? -1 : lseek(file, data, SEEK_HOLE) - start;
    if (end <= at || end > bytes) end = bytes;
    if (at < end) copy_used_pages(copy + at, address + at, (size_t)(end - at));
  }
  return move_over(env, copy, address, (size_t)bytes);
}

JS_FUNCTION(make_shared) {
  size_t bytes = (size_t)size_argument(env, info, 3);
  int file = holder_argument(env, info)->file;
  char *copy = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, slot_argument(env, info)->from);
  if (copy == MAP_FAILED) return throw_errno(env, "mmap");
  copy_used_pages(copy, pointer_argument(env, info, 2), bytes);
  return move_over(env, copy, pointer_argument(env, info, 2), bytes);
}

// Unlike a WeakRef, such a reference lets a young collection free its object. A WeakRef needs a full collection, which
// is slow because it marks the template's heap too.
JS_FUNCTION(refer_weakly) {
  napi_ref reference = NULL;
  napi_create_reference(env, argument(env, info, 0), 0, &reference);
  return size_value(env, (int64_t)(uintptr_t)reference);
}

JS_FUNCTION(follow_reference) {
  napi_value target = NULL;
  napi_get_reference_value(env, pointer_argument(env, info, 0), &target);
  return target;
}

JS_FUNCTION(delete_reference) {
  napi_delete_reference(env, pointer_argument(env, info, 0));
  return NULL;
}
