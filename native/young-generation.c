// V8 doubles its young generation whenever much of it survives. Nearly all that a module makes as it loads survives, so
// loading would leave each worker with 15 MB of pages that it may never need. A flag stops that growth. The flag is set
// only during each collection, because V8 rejects all cached bytecode while any flag differs.
#include "addon.h"

// The values of v8::GCType for young and full collections.
enum { COLLECTIONS = 1 | 4 };

static void set_flag(void *isolate, int type, int flags, void *flag) {
  (void)isolate, (void)type, (void)flags;
  set_v8_flag(flag);
}

#define CALLBACK "EPFvPS0_NS_6GCTypeENS_15GCCallbackFlagsEPvES4_"

JS_FUNCTION(keep_young_generation_small) {
  static char before[] = "--semi-space-growth-factor=1", after[] = "--semi-space-growth-factor=2";
  typedef void add(void *, typeof(set_flag), void *, int), drop(void *, typeof(set_flag), void *);
  add *add_prologue = node_symbol("_ZN2v87Isolate21AddGCPrologueCallback" CALLBACK "S2_");
  add *add_epilogue = node_symbol("_ZN2v87Isolate21AddGCEpilogueCallback" CALLBACK "S2_");
  drop *drop_prologue = node_symbol("_ZN2v87Isolate24RemoveGCPrologueCallback" CALLBACK);
  drop *drop_epilogue = node_symbol("_ZN2v87Isolate24RemoveGCEpilogueCallback" CALLBACK);
  void *isolate = current_isolate();
  if (!add_prologue || !add_epilogue || !drop_prologue || !drop_epilogue || !isolate) return NULL;
  static bool is_on;
  bool was_on = is_on;
  napi_get_value_bool(env, argument(env, info, 0), &is_on);
  if (is_on == was_on) return NULL;
  if (is_on) {
    add_prologue(isolate, set_flag, before, COLLECTIONS);
    add_epilogue(isolate, set_flag, after, COLLECTIONS);
  } else {
    drop_prologue(isolate, set_flag, before);
    drop_epilogue(isolate, set_flag, after);
  }
  return NULL;
}
