// The libuv handles that a child inherits, except for file watchers, which are in watchers.c.
#include "addon.h"

typedef struct {
  napi_env env;
  napi_value array;
} listing;

static void list_if_child(uv_handle_t *handle, void *data) {
  listing *list = data;
  if (handle->type == UV_PROCESS && uv_is_active(handle))
    push_int(list->env, list->array, uv_process_get_pid((uv_process_t *)handle));
}

void list_children(napi_env env, uv_loop_t *loop, napi_value pids) {
  uv_walk(loop, list_if_child, &(listing){env, pids});
}

// A poll handle means that a native library waits for events on the descriptor. If workers shared the descriptor, each
// event would reach only one of them.
static void list_if_polled(uv_handle_t *handle, void *data) {
  listing *list = data;
  uv_os_fd_t descriptor;
  if (handle->type == UV_POLL && uv_is_active(handle) && uv_fileno(handle, &descriptor) == 0)
    push_int(list->env, list->array, descriptor);
}

void list_polled_descriptors(napi_env env, uv_loop_t *loop, napi_value descriptors) {
  uv_walk(loop, list_if_polled, &(listing){env, descriptors});
}

static void note_if_pending(uv_handle_t *handle, void *found) {
  if (handle->type == UV_ASYNC && !uv_is_closing(handle) && ((uv_async_t *)handle)->pending) *(bool *)found = true;
}

// uv_loop_fork drops a pending wake-up from another thread, so the child would never get that thread's result.
bool has_pending_wakeup(uv_loop_t *loop) {
  bool found = false;
  uv_walk(loop, note_if_pending, &found);
  return found;
}

// A signal that the template had caught but not yet handled is in the template's pipe, so the child never reads it.
// libuv 1.46 (Node 20) still counts it as pending: closing the handle then never completes, and the event loop spins.
static void forget_caught_signals(uv_signal_t *handle) { handle->caught_signals = handle->dispatched_signals = 0; }

static void repair_handle(uv_handle_t *handle, void *is_trial) {
  if (handle->type == UV_SIGNAL) forget_caught_signals((uv_signal_t *)handle);
  if (uv_is_closing(handle)) return;
  // Otherwise closing a Unix socket server in the child would unlink the path that the template listens on.
  if (handle->type == UV_NAMED_PIPE) ((uv_pipe_t *)handle)->pipe_fname = NULL;
  if (!*(bool *)is_trial || !uv_is_active(handle)) return;
  if (handle->type == UV_FS_POLL) uv_fs_poll_stop((uv_fs_poll_t *)handle);
  // The trial's child stops addons' timers. It keeps Node's own, which V8 needs.
  if (handle->type == UV_TIMER && !is_part_of_node(((uv_timer_t *)handle)->timer_cb))
    uv_timer_stop((uv_timer_t *)handle);
}

void repair_handles(uv_loop_t *loop, bool is_trial) {
  uv_walk(loop, repair_handle, &is_trial);
  forget_caught_signals(&loop->child_watcher);  // uv_walk leaves libuv's own handles out.
}
