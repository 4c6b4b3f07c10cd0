// Declarations that the addon's files share. worker-runtime/shared/system/addon.ts documents each JS_FUNCTION.
#pragma once
#define _GNU_SOURCE
#include <node_api.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>
#include <uv.h>

#define JS_FUNCTION(name) napi_value name(napi_env env, napi_callback_info info)

// The most file descriptors that one message on a Unix socket can carry.
enum { MAX_DESCRIPTORS = 253 };
typedef struct {
  uint32_t count;
  int items[MAX_DESCRIPTORS];
} fd_list;

// addon.c
napi_value argument(napi_env env, napi_callback_info info, size_t index);
int int_argument(napi_env env, napi_callback_info info, size_t index);
int64_t size_argument(napi_env env, napi_callback_info info, size_t index);
bool list_argument(napi_env env, napi_callback_info info, size_t index, fd_list *list);
napi_value int_value(napi_env env, int value);
napi_value size_value(napi_env env, int64_t size);
napi_value bool_value(napi_env env, bool value);
napi_value string_value(napi_env env, const char *text);
napi_value new_array(napi_env env);
void push(napi_env env, napi_value array, napi_value item);
void push_int(napi_env env, napi_value array, int value);
napi_value throw_errno(napi_env env, const char *call);
bool each_numbered_entry(const char *directory, void (*visit)(int number, void *data), void *data);

// memory.c
typedef struct {
  uintptr_t from, to;
  bool is_writable_anonymous;
} mapping;
bool each_mapping(void (*visit)(const mapping *, void *data), void *data);
size_t peek(uintptr_t address, void *into, size_t bytes);
// 0 if the address cannot be read.
uintptr_t peek_word(const void *address);
void stop_peeking(void);
bool let_children_inherit_memory(void);

// engine.c
void *node_symbol(const char *name);
// V8 rejects all cached bytecode while any flag differs from its usual value, so set each one back soon.
void set_v8_flag(const char *flag);
bool is_part_of_node(const void *address);
void *current_isolate(void);
uintptr_t *current_context(void);
void *current_environment(void);
JS_FUNCTION(report_out_of_memory);
JS_FUNCTION(reseed_sqlite);
bool find_exit_hook(void);
void skip_teardown_on_exit(void);

// heap.c
// The first fields of v8::HeapStatistics, and more room than the rest of it needs.
typedef struct {
  size_t total, executable, physical, available, used, limit, rest[58];
} heap_statistics;
heap_statistics read_statistics(void *isolate);
JS_FUNCTION(heap_bytes);
JS_FUNCTION(set_loading);
JS_FUNCTION(collect_garbage_once);
JS_FUNCTION(collect_garbage_on_request);
JS_FUNCTION(start_collecting_garbage);
void return_free_memory(void);
void collect_and_return_memory(void);
// May be called from any thread. V8 calls back on its own thread, as soon as that runs JavaScript.
void request_interrupt(void *isolate, void (*callback)(void *isolate, void *data));

// garbage-limit.c
JS_FUNCTION(collect_garbage);
JS_FUNCTION(limit_garbage);

// limits.c
enum { MEGABYTE = 1 << 20 };
double clock_ms(clockid_t clock);
JS_FUNCTION(enforce_limits);
JS_FUNCTION(make_room_for_job);
JS_FUNCTION(used_cpu_ms);
JS_FUNCTION(set_cpu_deadline);

// own-memory.c
// Call it in a new child of a fork.
void note_inherited_memory(void);
JS_FUNCTION(inherited_memory);
bool open_memory_files(void);
// May be too low, but only if the true figure is below `exact_from`. An exact figure can take many milliseconds.
int64_t own_bytes(int64_t exact_from, void (*before_slow_read)(void));

// descendants.c
typedef struct {
  int64_t bytes;
  double cpu_ms;
} usage;
// Reads a file of /proc from its start. `text` is empty if that fails.
bool read_text(int descriptor, char *text, size_t size);
// The value of a field that such a file gives in kB, or 0.
int64_t field_bytes(const char *text, const char *name);
// The CPU time includes that of descendants that have ended.
usage measure_descendants(bool with_memory);
void kill_descendants(void);

// heap-layout.c
JS_FUNCTION(keep_heap_pages_together);

// young-generation.c
JS_FUNCTION(keep_young_generation_small);

// strong-handles.c
// Must succeed before `new_handle` or `dispose_handle` is called.
bool find_handle_functions(void);
uintptr_t *new_handle(uintptr_t object);
void dispose_handle(uintptr_t *handle);

// inner-functions.c
JS_FUNCTION(compile_inner_functions);

// optimized-code.c
JS_FUNCTION(keep_optimized_code);
JS_FUNCTION(release_optimized_code);

// threads.c
bool is_emulated(void);
bool find_helper_threads(void);
bool hold_threads_if_all_idle(void);
void release_threads(void);
void close_timer_thread_descriptors(void);
void restart_helper_threads(void);
void list_active_threads(napi_env env, napi_value helpers, napi_value others);
uintptr_t stack_pointer_of(int thread);

// random.c
bool find_random_state(napi_env env, napi_value math_random, napi_value draw_hash, napi_value make_context);
void reseed_math_random(void);

// descriptors.c
int open_again(int descriptor, int flags);
JS_FUNCTION(descriptor_target);
void note_harmless_pipes(void);
void list_shared_descriptors(napi_env env, napi_value connections, napi_value unreadable_files);
JS_FUNCTION(writable_files);
JS_FUNCTION(replace_descriptor);
JS_FUNCTION(stop_listening);
// Returns an errno, or 0.
int separate_descriptors(const fd_list *kept);

// file-stamp.c
JS_FUNCTION(file_stamp);

// handles.c
void list_children(napi_env env, uv_loop_t *loop, napi_value pids);
void list_polled_descriptors(napi_env env, uv_loop_t *loop, napi_value descriptors);
bool has_pending_wakeup(uv_loop_t *loop);
void repair_handles(uv_loop_t *loop, bool is_trial);

// watchers.c
typedef struct {
  struct watcher *first;
  int template_queue;
} watcher_list;
watcher_list stop_watchers(uv_loop_t *loop);
// Returns an errno, or 0.
int restart_watchers(watcher_list *list, bool is_trial, const int retry_pipe[2]);
bool open_retry_pipe(uv_loop_t *loop, int retry_pipe[2]);
bool child_missed_a_change(const int retry_pipe[2]);

// origins.c
JS_FUNCTION(peer_of);
JS_FUNCTION(newest_thread);
JS_FUNCTION(current_script_name);
JS_FUNCTION(loaded_libraries);
JS_FUNCTION(libraries_of_thread);

// fork.c
JS_FUNCTION(prepare_to_fork);
JS_FUNCTION(become_template);
JS_FUNCTION(take_census);
JS_FUNCTION(fork_process);
JS_FUNCTION(active_requests);
JS_FUNCTION(wait_until_readable);

// sockets.c
JS_FUNCTION(socket_pair);
JS_FUNCTION(copy_descriptor);
JS_FUNCTION(move_to_output);
JS_FUNCTION(close_descriptor);
JS_FUNCTION(send_byte);
JS_FUNCTION(has_input);
JS_FUNCTION(send_descriptors);
JS_FUNCTION(receive_descriptors);
JS_FUNCTION(set_close_on_exec);
bool kill_group_on_close(int lifeline, int group);
JS_FUNCTION(arm_lifeline);

// arena.c
JS_FUNCTION(open_arena);
JS_FUNCTION(close_arena);
JS_FUNCTION(reopen_arena);
JS_FUNCTION(is_arena_used);
JS_FUNCTION(join_arena);
JS_FUNCTION(leave_arena);
JS_FUNCTION(drop_dead_holders);
JS_FUNCTION(watch_collected_mappings);
JS_FUNCTION(unmap_collected);
JS_FUNCTION(make_shared);
JS_FUNCTION(refer_weakly);
JS_FUNCTION(follow_reference);
JS_FUNCTION(delete_reference);
JS_FUNCTION(allocate_range);
JS_FUNCTION(hold_range);
JS_FUNCTION(is_held_elsewhere);
JS_FUNCTION(release_range);
JS_FUNCTION(free_unheld_ranges);
JS_FUNCTION(map_range);

// shared-memory.c
int create_sealed_memory(const char *name);
JS_FUNCTION(create_memory);
JS_FUNCTION(create_window);
JS_FUNCTION(show_in_window);
JS_FUNCTION(address_of);
JS_FUNCTION(make_private);
JS_FUNCTION(free_pages);
JS_FUNCTION(wait_on_word);
JS_FUNCTION(wake_word);
JS_FUNCTION(yield_cpu);

// processes.c
JS_FUNCTION(reap);
JS_FUNCTION(own_pid);
JS_FUNCTION(credentials_hash);
JS_FUNCTION(set_children_lead_groups);
JS_FUNCTION(leads_group);
JS_FUNCTION(borrow_terminal_on_demand);
JS_FUNCTION(return_terminal);
JS_FUNCTION(reclaim_terminal);
// While a worker has the terminal, as for a password prompt, Ctrl-C reaches only the worker's process group. This sends
// the signal to the parent's group too.
void pass_on_terminal_signal(int number);
JS_FUNCTION(watch_process);
JS_FUNCTION(watched_status);

// signals.c
JS_FUNCTION(defer_signal);
JS_FUNCTION(stop_deferring_signal);
JS_FUNCTION(watch_signal);
JS_FUNCTION(signal_received_at);
