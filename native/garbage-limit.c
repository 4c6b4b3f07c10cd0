// Decides when a forked worker collects its whole heap. V8's own rule suits such a worker badly, in two ways:
//
// - It lets garbage grow to four times the live heap, which includes the template's. Each worker could then hold more
//   garbage than the template has data.
// - It takes the speed of the template's collections for the worker's, which are several times slower on a busy machine.
//   It may then spend half of the worker's time on marking the shared heap.
//
// So V8 is told to wait as long as it ever would. This file starts a collection once the garbage is large compared with
// the worker's own data, and the worker has done several times as much other work as its last collection took.
#include "addon.h"

#include <stdio.h>

enum { MIN_GARBAGE_BYTES = 16 << 20, WORK_PER_COLLECTION = 3 };
// What V8 itself aims at. It applies to a worker that has more data of its own than inherited, and so has little to save.
enum { USUAL_WORK_PER_COLLECTION = 32 };

// The values of v8::GCType.
enum { YOUNG_COLLECTION = 1 | 2, FULL_COLLECTION = 4, START_OF_MARKING = 8 };

static struct {
  napi_env env;
  // The live heap after the template's collection, and after the latest full one.
  size_t inherited_bytes, live_bytes;
  // This process's CPU time when the latest full collection began and ended, and how much of it lay between.
  double began_at, ended_at, cost;
  bool is_marking, is_limited, may_set_flag;
} heap;

static double cpu_ms(void) { return clock_ms(CLOCK_PROCESS_CPUTIME_ID); }

// V8's public API has no call that starts an ordinary incremental collection. A memory pressure notification starts
// one that also shrinks the young generation and schedules the next collection early, which doubles the cost. But V8
// starts an ordinary one when external memory grows quickly, so this reports such growth and then withdraws it.
static void start_marking(void *isolate, void *data) {
  (void)data;
  // Report at most a quarter of the heap's limit. At half of it, V8 would stop the program for a whole collection.
  int64_t most = (int64_t)read_statistics(isolate).limit / 4, total;
  for (int64_t bytes = 96 << 20; !heap.is_marking && bytes < most; bytes *= 2) {
    napi_adjust_external_memory(heap.env, bytes, &total);
    napi_adjust_external_memory(heap.env, -bytes, &total);
  }
}

static bool is_collection_due(size_t used_bytes) {
  size_t own_bytes = heap.live_bytes > heap.inherited_bytes ? heap.live_bytes - heap.inherited_bytes : 0;
  if (used_bytes < heap.live_bytes + MIN_GARBAGE_BYTES + own_bytes / 2) return false;
  int work = own_bytes > heap.inherited_bytes ? USUAL_WORK_PER_COLLECTION : WORK_PER_COLLECTION;
  return cpu_ms() - heap.ended_at > work * heap.cost;
}

// The most that V8 itself would allow: 300%, or 30 to 100% if the heap's limit is under 2 GB.
static void allow_most_growth(void *isolate) {
  double share_of_2_gb = (double)read_statistics(isolate).limit / (2048.0 * MEGABYTE);
  char flag[48];
  snprintf(flag, sizeof flag, "--heap-growing-percent=%d", share_of_2_gb >= 1 ? 300 : 30 + (int)(70 * share_of_2_gb));
  set_v8_flag(flag);
}

// V8 sets its next limit at the end of a full collection, so the flag is needed only then.
static void before_collection(void *isolate, int type, int flags, void *data) {
  (void)flags, (void)data;
  if (!heap.is_marking) heap.began_at = cpu_ms();
  heap.is_marking = true;
  if (type == FULL_COLLECTION && heap.may_set_flag) allow_most_growth(isolate);
}

static void after_collection(void *isolate, int type, int flags, void *data) {
  (void)flags, (void)data;
  if (type == FULL_COLLECTION) {
    if (heap.may_set_flag) set_v8_flag("--heap-growing-percent=0");
    heap.is_marking = false;
    heap.live_bytes = read_statistics(isolate).used;
    if (heap.is_limited) return_free_memory();
    heap.ended_at = cpu_ms();
    heap.cost = heap.ended_at - heap.began_at;
  } else if (heap.is_limited && !heap.is_marking && is_collection_due(read_statistics(isolate).used)) {
    // A collection cannot start inside another one's callback.
    request_interrupt(isolate, start_marking);
  }
}

typedef void gc_callback(void *isolate, int type, int flags, void *data);

static void add_callback(const char *symbol, gc_callback *callback, int types) {
  void (*add)(void *, gc_callback *, void *, int) = node_symbol(symbol);
  if (add) add(current_isolate(), callback, NULL, types);
}

#define GC_CALLBACK "EPFvPS0_NS_6GCTypeENS_15GCCallbackFlagsEPvES4_S2_"

JS_FUNCTION(collect_garbage) {
  (void)info;
  void (*collect)(void *) = node_symbol("_ZN2v87Isolate21LowMemoryNotificationEv");
  void *isolate = current_isolate();
  if (!collect || !isolate) return NULL;
  if (!heap.env) {
    add_callback("_ZN2v87Isolate21AddGCPrologueCallback" GC_CALLBACK, before_collection,
                 START_OF_MARKING | FULL_COLLECTION);
    add_callback("_ZN2v87Isolate21AddGCEpilogueCallback" GC_CALLBACK, after_collection,
                 YOUNG_COLLECTION | FULL_COLLECTION);
  }
  heap.env = env;
  collect(isolate);
  heap.inherited_bytes = heap.live_bytes;
  // Each page that the template holds makes every fork slower.
  return_free_memory();
  return NULL;
}

JS_FUNCTION(limit_garbage) {
  // A small template hardly raises V8's own limit, and takes little time to mark.
  heap.is_limited = heap.inherited_bytes > MIN_GARBAGE_BYTES;
  if (heap.is_limited) napi_get_value_bool(env, argument(env, info, 0), &heap.may_set_flag);
  // The kernel has started this process's CPU time from zero.
  heap.began_at = heap.ended_at = cpu_ms();
  return NULL;
}
