// Finds out whose code is running, so that a caution, or the explanation of why a template cannot fork, can name it.
#include "addon.h"

#include <link.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>

JS_FUNCTION(peer_of) {
  struct sockaddr_storage peer = {0};
  socklen_t length = sizeof peer;
  char host[64], port[8], text[80];
  if (getpeername(int_argument(env, info, 0), (struct sockaddr *)&peer, &length) != 0) return string_value(env, "");
  if (peer.ss_family == AF_UNIX) return string_value(env, ((struct sockaddr_un *)&peer)->sun_path);
  int flags = NI_NUMERICHOST | NI_NUMERICSERV;
  if (getnameinfo((struct sockaddr *)&peer, length, host, sizeof host, port, sizeof port, flags) != 0)
    return string_value(env, "");
  snprintf(text, sizeof text, peer.ss_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host, port);
  return string_value(env, text);
}

static void keep_last(int thread, void *last) { *(int *)last = thread; }

// Linux lists threads oldest first.
JS_FUNCTION(newest_thread) {
  (void)info;
  int newest = 0;
  each_numbered_entry("/proc/self/task", keep_last, &newest);
  return int_value(env, newest);
}

// Much cheaper than a stack trace. V8 skips the stack frames of scripts that have no name.
JS_FUNCTION(current_script_name) {
  (void)env, (void)info;
  // A v8::Local and a napi_value are the same thing.
  static napi_value (*name_of)(void *);
  static void *isolate;
  if (!name_of) name_of = node_symbol("_ZN2v810StackTrace28CurrentScriptNameOrSourceURLEPNS_7IsolateE");
  if (!isolate) isolate = current_isolate();
  return name_of && isolate ? name_of(isolate) : NULL;
}

typedef struct {
  napi_env env;
  napi_value paths;
  // Optional: the contents of a stack. If set, a library is listed only if one of these words points into its code.
  const uintptr_t *words;
  size_t word_count;
} listing;

static bool is_pointed_into(const struct dl_phdr_info *image, const listing *list) {
  for (const ElfW(Phdr) *segment = image->dlpi_phdr; segment < image->dlpi_phdr + image->dlpi_phnum; segment++) {
    if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X)) continue;
    for (size_t i = 0; i < list->word_count; i++)
      if (list->words[i] - (image->dlpi_addr + segment->p_vaddr) < segment->p_memsz) return true;
  }
  return false;
}

static int list_library(struct dl_phdr_info *image, size_t size, void *data) {
  (void)size;
  listing *list = data;
  if (!list->words || is_pointed_into(image, list))
    push(list->env, list->paths, string_value(list->env, image->dlpi_name));
  return 0;
}

JS_FUNCTION(loaded_libraries) {
  (void)info;
  listing list = {.env = env, .paths = new_array(env)};
  dl_iterate_phdr(list_library, &list);
  return list.paths;
}

// Finds the libraries that a sleeping thread is executing, from the return addresses on its stack.
JS_FUNCTION(libraries_of_thread) {
  enum { STACK_BYTES = 32768 };
  uintptr_t *words = malloc(STACK_BYTES), stack_pointer = stack_pointer_of(int_argument(env, info, 0));
  listing list = {.env = env, .paths = new_array(env), .words = words};
  if (words && stack_pointer) {
    list.word_count = peek(stack_pointer, words, STACK_BYTES) / sizeof *words;
    stop_peeking();
    dl_iterate_phdr(list_library, &list);
  }
  free(words);
  return list.paths;
}
