// The addon's exports, and conversions between C and JavaScript.
#include "addon.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

napi_value argument(napi_env env, napi_callback_info info, size_t index) {
  napi_value values[4];
  size_t count = sizeof values / sizeof *values;
  napi_get_cb_info(env, info, &count, values, NULL, NULL);
  return values[index];
}

int int_argument(napi_env env, napi_callback_info info, size_t index) {
  int value = -1;
  napi_get_value_int32(env, argument(env, info, index), &value);
  return value;
}

int64_t size_argument(napi_env env, napi_callback_info info, size_t index) {
  int64_t value = 0;
  napi_get_value_int64(env, argument(env, info, index), &value);
  return value;
}

bool list_argument(napi_env env, napi_callback_info info, size_t index, fd_list *list) {
  napi_value array = argument(env, info, index), item;
  if (napi_get_array_length(env, array, &list->count) != napi_ok || list->count > MAX_DESCRIPTORS) return false;
  for (uint32_t i = 0; i < list->count; i++) {
    napi_get_element(env, array, i, &item);
    napi_get_value_int32(env, item, &list->items[i]);
  }
  return true;
}

napi_value int_value(napi_env env, int value) {
  napi_value result;
  napi_create_int32(env, value, &result);
  return result;
}

napi_value bool_value(napi_env env, bool value) {
  napi_value result;
  napi_get_boolean(env, value, &result);
  return result;
}

napi_value string_value(napi_env env, const char *text) {
  napi_value result;
  napi_create_string_utf8(env, text, NAPI_AUTO_LENGTH, &result);
  return result;
}

napi_value new_array(napi_env env) {
  napi_value array;
  napi_create_array(env, &array);
  return array;
}

napi_value size_value(napi_env env, int64_t size) {
  napi_value value;
  napi_create_int64(env, size, &value);
  return value;
}

void push(napi_env env, napi_value array, napi_value item) {
  uint32_t length;
  napi_get_array_length(env, array, &length);
  napi_set_element(env, array, length, item);
}

void push_int(napi_env env, napi_value array, int value) { push(env, array, int_value(env, value)); }

napi_value throw_errno(napi_env env, const char *call) {
  char code[32], message[256];
  int error = errno;
  uv_err_name_r(-error, code, sizeof code);
  snprintf(message, sizeof message, "%s: %s, %s", code, strerror(error), call);
  napi_throw_error(env, code, message);
  return NULL;
}

bool each_numbered_entry(const char *directory, void (*visit)(int number, void *data), void *data) {
  DIR *listing = opendir(directory);
  if (!listing) return false;
  bool lists_descriptors = strcmp(directory, "/proc/self/fd") == 0;
  for (struct dirent *entry; (entry = readdir(listing));) {
    int number = atoi(entry->d_name);
    if (entry->d_name[0] != '.' && !(lists_descriptors && number == dirfd(listing))) visit(number, data);
  }
  closedir(listing);
  return true;
}

#define EXPORT(name, function) {name, NULL, function, NULL, NULL, NULL, napi_enumerable, NULL}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      EXPORT("prepareToFork", prepare_to_fork),
      EXPORT("becomeTemplate", become_template),
      EXPORT("takeCensus", take_census),
      EXPORT("fork", fork_process),
      EXPORT("activeRequests", active_requests),
      EXPORT("waitUntilReadable", wait_until_readable),
      EXPORT("descriptorTarget", descriptor_target),
      EXPORT("peerOf", peer_of),
      EXPORT("newestThread", newest_thread),
      EXPORT("currentScriptName", current_script_name),
      EXPORT("replaceDescriptor", replace_descriptor),
      EXPORT("writableFiles", writable_files),
      EXPORT("stopListening", stop_listening),
      EXPORT("keepHeapPagesTogether", keep_heap_pages_together),
      EXPORT("keepYoungGenerationSmall", keep_young_generation_small),
      EXPORT("collectGarbageOnRequest", collect_garbage_on_request),
      EXPORT("fileStamp", file_stamp),
      EXPORT("compileInnerFunctions", compile_inner_functions),
      EXPORT("loadedLibraries", loaded_libraries),
      EXPORT("librariesOfThread", libraries_of_thread),
      EXPORT("reseedSqlite", reseed_sqlite),
      EXPORT("heapBytes", heap_bytes),
      EXPORT("collectGarbage", collect_garbage),
      EXPORT("collectGarbageOnce", collect_garbage_once),
      EXPORT("setLoading", set_loading),
      EXPORT("startCollectingGarbage", start_collecting_garbage),
      EXPORT("limitGarbage", limit_garbage),
      EXPORT("enforceLimits", enforce_limits),
      EXPORT("makeRoomForJob", make_room_for_job),
      EXPORT("usedCpuMs", used_cpu_ms),
      EXPORT("setCpuDeadline", set_cpu_deadline),
      EXPORT("inheritedBytes", inherited_memory),
      EXPORT("keepOptimizedCode", keep_optimized_code),
      EXPORT("releaseOptimizedCode", release_optimized_code),
      EXPORT("reportOutOfMemory", report_out_of_memory),
      EXPORT("socketPair", socket_pair),
      EXPORT("copyDescriptor", copy_descriptor),
      EXPORT("moveToOutput", move_to_output),
      EXPORT("close", close_descriptor),
      EXPORT("sendByte", send_byte),
      EXPORT("hasInput", has_input),
      EXPORT("sendDescriptors", send_descriptors),
      EXPORT("receiveDescriptors", receive_descriptors),
      EXPORT("setCloseOnExec", set_close_on_exec),
      EXPORT("armLifeline", arm_lifeline),
      EXPORT("createMemory", create_memory),
      EXPORT("createWindow", create_window),
      EXPORT("showInWindow", show_in_window),
      EXPORT("openArena", open_arena),
      EXPORT("closeArena", close_arena),
      EXPORT("reopenArena", reopen_arena),
      EXPORT("isArenaUsed", is_arena_used),
      EXPORT("joinArena", join_arena),
      EXPORT("leaveArena", leave_arena),
      EXPORT("dropDeadHolders", drop_dead_holders),
      EXPORT("watchCollectedMappings", watch_collected_mappings),
      EXPORT("unmapCollected", unmap_collected),
      EXPORT("makeShared", make_shared),
      EXPORT("referWeakly", refer_weakly),
      EXPORT("followReference", follow_reference),
      EXPORT("deleteReference", delete_reference),
      EXPORT("allocateRange", allocate_range),
      EXPORT("holdRange", hold_range),
      EXPORT("isHeldElsewhere", is_held_elsewhere),
      EXPORT("releaseRange", release_range),
      EXPORT("freeUnheldRanges", free_unheld_ranges),
      EXPORT("mapRange", map_range),
      EXPORT("addressOf", address_of),
      EXPORT("makePrivate", make_private),
      EXPORT("freePages", free_pages),
      EXPORT("waitOnWord", wait_on_word),
      EXPORT("wakeWord", wake_word),
      EXPORT("yieldCpu", yield_cpu),
      EXPORT("reap", reap),
      EXPORT("ownPid", own_pid),
      EXPORT("credentialsHash", credentials_hash),
      EXPORT("setChildrenLeadGroups", set_children_lead_groups),
      EXPORT("leadsGroup", leads_group),
      EXPORT("borrowTerminalOnDemand", borrow_terminal_on_demand),
      EXPORT("returnTerminal", return_terminal),
      EXPORT("reclaimTerminal", reclaim_terminal),
      EXPORT("watchProcess", watch_process),
      EXPORT("watchedStatus", watched_status),
      EXPORT("deferSignal", defer_signal),
      EXPORT("stopDeferringSignal", stop_deferring_signal),
      EXPORT("watchSignal", watch_signal),
      EXPORT("signalReceivedAt", signal_received_at),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
