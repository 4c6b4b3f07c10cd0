// The descriptors and libuv handles that a child inherits: which of them forbid a fork, and how it gives up the rest.
#include "addon.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

static int socket_option(int descriptor, int name) {
  int value = 0;
  getsockopt(descriptor, SOL_SOCKET, name, &value, &(socklen_t){sizeof value});
  return value;
}

static mode_t type_of(int descriptor) {
  struct stat status;
  return descriptor > STDERR_FILENO && fstat(descriptor, &status) == 0 ? status.st_mode & S_IFMT : 0;
}

static bool is_connection(int descriptor) {
  if (socket_option(descriptor, SO_ACCEPTCONN)) return false;
  if (socket_option(descriptor, SO_TYPE) == SOCK_STREAM) return true;
  struct sockaddr_storage peer;
  return getpeername(descriptor, (struct sockaddr *)&peer, &(socklen_t){sizeof peer}) == 0;
}

// libuv's signal pipes, which it replaces in a child.
static fd_set own_pipes;

static void note_if_pipe(int descriptor, void *data) {
  (void)data;
  if (descriptor < FD_SETSIZE && type_of(descriptor) == S_IFIFO) FD_SET(descriptor, &own_pipes);
}

void note_own_pipes(void) {
  FD_ZERO(&own_pipes);
  each_numbered_entry("/proc/self/fd", note_if_pipe, NULL);
}

typedef struct {
  napi_env env;
  napi_value array;
} listing;

static void list_if_connection(int descriptor, void *data) {
  listing *list = data;
  mode_t type = type_of(descriptor);
  bool is_foreign_pipe = type == S_IFIFO && !(descriptor < FD_SETSIZE && FD_ISSET(descriptor, &own_pipes));
  if (is_foreign_pipe || (type == S_IFSOCK && is_connection(descriptor))) push_int(list->env, list->array, descriptor);
}

void list_connections(napi_env env, napi_value descriptors) {
  each_numbered_entry("/proc/self/fd", list_if_connection, &(listing){env, descriptors});
}

static void list_if_child(uv_handle_t *handle, void *data) {
  listing *list = data;
  if (handle->type == UV_PROCESS && uv_is_active(handle))
    push_int(list->env, list->array, uv_process_get_pid((uv_process_t *)handle));
}

void list_children(napi_env env, uv_loop_t *loop, napi_value pids) {
  uv_walk(loop, list_if_child, &(listing){env, pids});
}

// The number stays valid for whatever holds it.
static void replace(int descriptor, int replacement) {
  if (replacement < 0) return;
  dup3(replacement, descriptor, O_CLOEXEC);
  close(replacement);
}

// Siblings would move one another's read position. Files that are only written stay shared, so that lines add up.
static void reopen_if_readable(int descriptor) {
  int flags = fcntl(descriptor, F_GETFL);
  if ((flags & O_ACCMODE) == O_WRONLY) return;
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
  int file = open(path, (flags & (O_ACCMODE | O_APPEND | O_NONBLOCK | O_SYNC | O_DIRECT)) | O_CLOEXEC);
  if (file >= 0) lseek(file, lseek(descriptor, 0, SEEK_CUR), SEEK_SET);
  replace(descriptor, file);
}

static void disown_descriptor(int descriptor, void *data) {
  const fd_list *kept = data;
  for (uint32_t i = 0; i < kept->count; i++)
    if (kept->items[i] == descriptor) return;
  mode_t type = type_of(descriptor);
  if (type == S_IFREG || type == S_IFDIR) reopen_if_readable(descriptor);
  if (type != S_IFSOCK || is_connection(descriptor)) return;
  if (socket_option(descriptor, SO_ACCEPTCONN)) {
    replace(descriptor, eventfd(0, EFD_NONBLOCK));  // Never readable.
  } else {
    // A new datagram socket can still send, and hears only its own replies.
    int kind = socket_option(descriptor, SO_TYPE) | SOCK_NONBLOCK;
    replace(descriptor, socket(socket_option(descriptor, SO_DOMAIN), kind, socket_option(descriptor, SO_PROTOCOL)));
  }
}

void disown_descriptors(const fd_list *kept) { each_numbered_entry("/proc/self/fd", disown_descriptor, (void *)kept); }

static void disown_handle(uv_handle_t *handle, void *data) {
  (void)data;
  if (uv_is_closing(handle)) return;
  switch (handle->type) {
    case UV_NAMED_PIPE:
      ((uv_pipe_t *)handle)->pipe_fname = NULL;  // Or closing the server would unlink the template's path.
      break;
    case UV_FS_EVENT:
      uv_fs_event_stop((uv_fs_event_t *)handle);
      break;
    case UV_FS_POLL:
      uv_fs_poll_stop((uv_fs_poll_t *)handle);
      break;
    case UV_POLL:
      uv_poll_stop((uv_poll_t *)handle);
      break;
    case UV_TIMER:
      // Node's own timers serve V8 and setTimeout, which the child still needs.
      if (uv_is_active(handle) && !is_part_of_node(((uv_timer_t *)handle)->timer_cb))
        uv_timer_stop((uv_timer_t *)handle);
      break;
    default:
      break;
  }
}

void disown_handles(uv_loop_t *loop) { uv_walk(loop, disown_handle, NULL); }
