// Calls into V8's and Node's C++ API. Symbols are looked up at run time, so that one binary serves every Node version.
#include "addon.h"

#include <dlfcn.h>
#include <link.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

void *node_symbol(const char *name) { return dlsym(RTLD_DEFAULT, name); }

void set_v8_flag(const char *flag) {
  static void (*set)(const char *);
  if (!set) set = node_symbol("_ZN2v82V818SetFlagsFromStringEPKc");
  if (set) set(flag);
}

typedef struct {
  uintptr_t address, known_address;
} address_pair;

static bool image_holds(const struct dl_phdr_info *image, uintptr_t address) {
  for (const ElfW(Phdr) *segment = image->dlpi_phdr; segment < image->dlpi_phdr + image->dlpi_phnum; segment++)
    if (segment->p_type == PT_LOAD && address - (image->dlpi_addr + segment->p_vaddr) < segment->p_memsz) return true;
  return false;
}

static int holds_both(struct dl_phdr_info *image, size_t size, void *data) {
  (void)size;
  address_pair *pair = data;
  return image_holds(image, pair->address) && image_holds(image, pair->known_address);
}

// Whether the address is in the binary of Node or of libuv, which are one file in some builds and two in others. dladdr
// could tell too, but it searches every symbol.
bool is_part_of_node(const void *address) {
  return dl_iterate_phdr(holds_both, &(address_pair){(uintptr_t)address, (uintptr_t)napi_create_int32}) ||
         dl_iterate_phdr(holds_both, &(address_pair){(uintptr_t)address, (uintptr_t)uv_walk});
}

void *current_isolate(void) {
  static void *(*get)(void);
  if (!get) get = node_symbol("_ZN2v87Isolate10GetCurrentEv");
  return get ? get() : NULL;
}

// Returns a V8 handle: the address of a slot that holds the context's tagged pointer.
uintptr_t *current_context(void) {
  uintptr_t *(*get)(void *) = node_symbol("_ZN2v87Isolate17GetCurrentContextEv");
  void *isolate = current_isolate();
  return get && isolate ? get(isolate) : NULL;
}

void *current_environment(void) {
  void *(*get)(void *) = node_symbol("_ZN4node21GetCurrentEnvironmentEN2v85LocalINS0_7ContextEEE");
  void *context = current_context();
  return get && context ? get(context) : NULL;
}

static void (*node_out_of_memory)(const char *location, const void *details);
static int report_socket;
static char report_byte;

static void on_out_of_memory(const char *location, const void *details) {
  send(report_socket, &report_byte, 1, MSG_DONTWAIT | MSG_NOSIGNAL);
  node_out_of_memory(location, details);
}

JS_FUNCTION(report_out_of_memory) {
  report_socket = int_argument(env, info, 0);
  report_byte = (char)int_argument(env, info, 1);
  if (node_out_of_memory) return NULL;
  node_out_of_memory = node_symbol("_ZN4node15OOMErrorHandlerEPKcRKN2v810OOMDetailsE");
  void (*set)(void *, void *) = node_symbol("_ZN2v87Isolate18SetOOMErrorHandlerEPFvPKcRKNS_10OOMDetailsEE");
  void *isolate = current_isolate();
  if (node_out_of_memory && set && isolate) set(isolate, on_out_of_memory);
  return NULL;
}

// Calling sqlite3_randomness with no buffer makes the SQLite behind `node:sqlite` reseed its generator at the next use.
JS_FUNCTION(reseed_sqlite) {
  (void)info;
  void (*randomness)(int, void *) = node_symbol("sqlite3_randomness");
  if (randomness) randomness(0, NULL);
  return bool_value(env, randomness != NULL);
}

// The layout of libstdc++'s std::function. Assuming it is safe, because the mangled name in find_exit_hook exists only
// in a Node that was built with libstdc++.
typedef struct {
  void *captures[2];
  bool (*manage)(void *to, const void *from, int operation);
  void (*invoke)(const void *captures, void **environment, int *code);
} exit_handler;

static void (*set_exit_handler)(void *environment, exit_handler *);
static void *environment;

bool find_exit_hook(void) {
  set_exit_handler = node_symbol("_ZN4node21SetProcessExitHandlerEPNS_11EnvironmentEOSt8functionIFvS1_iEE");
  environment = current_environment();
  return set_exit_handler && environment;
}

static bool manage_nothing(void *to, const void *from, int operation) {
  (void)to, (void)from, (void)operation;
  return false;
}

static void exit_at_once(const void *captures, void **exiting, int *code) {
  (void)captures, (void)exiting;
  fflush(NULL);
  _exit(*code);
}

// Node's teardown would hang in a child, because it joins threads that exist only in the template. This replaces it
// with _exit, which runs after `exit` listeners, and after coverage and profiles have been written.
void skip_teardown_on_exit(void) {
  set_exit_handler(environment, &(exit_handler){.manage = manage_nothing, .invoke = exit_at_once});
}
