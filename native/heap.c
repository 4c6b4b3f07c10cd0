// V8's garbage collector: measuring the heap, collecting it, and making a forked worker collect sooner.
#include "addon.h"

// The first fields of v8::HeapStatistics, and more room than the rest of it needs.
typedef struct {
  size_t total, executable, physical, available, used, limit, rest[58];
} heap_statistics;

static heap_statistics read_statistics(void *isolate) {
  static void (*fill)(void *, heap_statistics *);
  if (!fill) fill = node_symbol("_ZN2v87Isolate17GetHeapStatisticsEPNS_14HeapStatisticsE");
  heap_statistics statistics = {0};
  if (fill && isolate) fill(isolate, &statistics);
  return statistics;
}

JS_FUNCTION(heap_bytes) {
  (void)info;
  napi_value bytes;
  napi_create_double(env, (double)read_statistics(current_isolate()).total, &bytes);
  return bytes;
}

// The values of v8::MemoryPressureLevel.
enum { NO_PRESSURE, MODERATE, CRITICAL };

static void report_memory_pressure(int level) {
  void (*notify)(void *, int) = node_symbol("_ZN2v87Isolate26MemoryPressureNotificationENS_19MemoryPressureLevelE");
  void *isolate = current_isolate();
  if (notify && isolate) notify(isolate, level);
}

// Unlike collect_garbage, this marks incrementally and on helper threads, so JavaScript keeps running meanwhile.
JS_FUNCTION(start_collecting_garbage) {
  (void)env, (void)info;
  report_memory_pressure(MODERATE);
  return NULL;
}

JS_FUNCTION(collect_garbage_once) {
  (void)env, (void)info;
  report_memory_pressure(CRITICAL);
  report_memory_pressure(NO_PRESSURE);
  return NULL;
}

// V8 ends the process unless --expose-gc is set.
JS_FUNCTION(collect_garbage_on_request) {
  (void)env, (void)info;
  enum { FULL };
  void (*collect)(void *, int) =
      node_symbol("_ZN2v87Isolate34RequestGarbageCollectionForTestingENS0_21GarbageCollectionTypeE");
  if (collect) collect(current_isolate(), FULL);
  return NULL;
}

// V8 puts off full collections for some seconds if told that a web page is loading. Node 20 and 22 lack SetIsLoading,
// so they use SetRAILMode.
JS_FUNCTION(set_loading) {
  enum { RAIL_ANIMATION = 1, RAIL_LOAD = 3 };
  bool is_loading = false;
  napi_get_value_bool(env, argument(env, info, 0), &is_loading);
  void (*set)(void *, bool) = node_symbol("_ZN2v87Isolate12SetIsLoadingEb");
  void (*set_mode)(void *, int) = node_symbol("_ZN2v87Isolate11SetRAILModeENS_8RAILModeE");
  void *isolate = current_isolate();
  if (isolate && set) set(isolate, is_loading);
  else if (isolate && set_mode) set_mode(isolate, is_loading ? RAIL_LOAD : RAIL_ANIMATION);
  return NULL;
}

// V8 lets garbage grow to four times the live heap before it collects. In a forked worker the live heap includes the
// template's, so each worker could hold more garbage than the template has data. The code below starts a collection
// once the garbage is large compared with the worker's own data. Every collection still has to mark the shared heap, so
// it also waits until the worker has done several times that much other work.
enum { MIN_GARBAGE_BYTES = 16 << 20, WORK_PER_COLLECTION = 5 };

// The values of v8::GCType.
enum { YOUNG_COLLECTION = 1 | 2, FULL_COLLECTION = 4, START_OF_MARKING = 8 };

static struct {
  napi_env env;
  // The live heap after the template's collection, and the CPU time that a collection took for each byte of it.
  size_t inherited_bytes;
  double seconds_per_byte;
  // The live heap and this process's CPU time after the latest full collection.
  size_t live_bytes;
  double collected_at, previous_collected_at;
  bool is_marking, is_limited;
} heap;

static double cpu_seconds(void) { return clock_ms(CLOCK_PROCESS_CPUTIME_ID) / 1e3; }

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
  // With more data of its own than inherited, the worker is left to V8's own rule.
  if (own_bytes > heap.inherited_bytes) return false;
  if (used_bytes < heap.live_bytes + MIN_GARBAGE_BYTES + own_bytes / 2) return false;
  return cpu_seconds() - heap.collected_at > WORK_PER_COLLECTION * heap.seconds_per_byte * (double)heap.live_bytes;
}

// The lists with which V8 marks a large heap take many megabytes, and glibc would keep them for the next collection.
static void return_free_memory(void) {
  int (*trim)(size_t) = node_symbol("malloc_trim");
  if (trim) trim(0);
}

void collect_and_return_memory(void) {
  report_memory_pressure(CRITICAL);
  report_memory_pressure(NO_PRESSURE);
  return_free_memory();
}

void request_interrupt(void *isolate, void (*callback)(void *isolate, void *data)) {
  void (*request)(void *, typeof(callback), void *) = node_symbol("_ZN2v87Isolate16RequestInterruptEPFvPS0_PvES2_");
  if (request && isolate) request(isolate, callback, NULL);
}

static void after_collection(void *isolate, int type, int flags, void *data) {
  (void)flags, (void)data;
  if (type == FULL_COLLECTION) {
    heap.is_marking = false;
    heap.live_bytes = read_statistics(isolate).used;
    heap.previous_collected_at = heap.collected_at;
    heap.collected_at = cpu_seconds();
    if (heap.is_limited) return_free_memory();
  } else if (heap.is_limited && !heap.is_marking && is_collection_due(read_statistics(isolate).used)) {
    // A collection cannot start inside another one's callback.
    request_interrupt(isolate, start_marking);
  }
}

static void before_marking(void *isolate, int type, int flags, void *data) {
  (void)isolate, (void)type, (void)flags, (void)data;
  heap.is_marking = true;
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
    add_callback("_ZN2v87Isolate21AddGCPrologueCallback" GC_CALLBACK, before_marking, START_OF_MARKING);
    add_callback("_ZN2v87Isolate21AddGCEpilogueCallback" GC_CALLBACK, after_collection,
                 YOUNG_COLLECTION | FULL_COLLECTION);
  }
  heap.env = env;
  heap.collected_at = cpu_seconds();
  collect(isolate);
  heap.inherited_bytes = heap.live_bytes;
  // `collect` runs several collections in a row. The last is the most like a worker's, since it finds little garbage.
  heap.seconds_per_byte = (heap.collected_at - heap.previous_collected_at) / (double)heap.live_bytes;
  // Each page that the template holds makes every fork slower.
  return_free_memory();
  return NULL;
}

JS_FUNCTION(limit_garbage) {
  (void)env, (void)info;
  // A small template hardly raises V8's own limit, so collecting sooner would only cost time.
  heap.is_limited = heap.inherited_bytes > MIN_GARBAGE_BYTES;
  heap.collected_at = cpu_seconds();
  return NULL;
}
