// V8's global handles, which keep an object alive and follow it when the collector moves it.
#include "addon.h"

static uintptr_t *(*handle_by_value)(void *, uintptr_t), *(*handle_by_slot)(void *, uintptr_t *);
static void (*dispose)(uintptr_t *);

bool find_handle_functions(void) {
  if (!dispose) {
    handle_by_value = node_symbol("_ZN2v812api_internal18GlobalizeReferenceEPNS_8internal7IsolateEm");
    handle_by_slot = node_symbol("_ZN2v812api_internal18GlobalizeReferenceEPNS_8internal7IsolateEPm");
    dispose = node_symbol("_ZN2v812api_internal13DisposeGlobalEPm");
  }
  return (handle_by_value || handle_by_slot) && dispose;
}

uintptr_t *new_handle(uintptr_t object) {
  return handle_by_value ? handle_by_value(current_isolate(), object) : handle_by_slot(current_isolate(), &object);
}

void dispose_handle(uintptr_t *handle) { dispose(handle); }
