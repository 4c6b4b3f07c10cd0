// V8's garbage collector: measuring the heap, and collecting it.
#include "addon.h"

heap_statistics read_statistics(void *isolate) {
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

// The lists with which V8 marks a large heap take many megabytes, and glibc would keep them for the next collection.
void return_free_memory(void) {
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
