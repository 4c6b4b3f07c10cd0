// Moves `fs.watch` watchers to the child's own inotify queue. uv_loop_fork would do that too, but it fails altogether
// if one watched file has been deleted.
//
// A file change between the fork and the move reaches only the template's queue. So the template waits until the child
// has moved its watchers and checked the template's queue. If that queue is not empty, the child writes a byte to the
// retry pipe and exits, and the template forks again.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

// Retries are limited so that a folder that changes constantly cannot keep workers from starting. A worker may then
// miss one change, but it sees the next.
enum { MAX_RETRIES = 3 };
static int retries;

struct watcher {
  uv_fs_event_t *handle;
  struct watcher *next;
  char path[];
};

static void stop_if_watcher(uv_handle_t *handle, void *data) {
  if (handle->type != UV_FS_EVENT || !uv_is_active(handle)) return;
  watcher_list *list = data;
  uv_fs_event_t *watching = (uv_fs_event_t *)handle;
  struct watcher *saved = malloc(sizeof *saved + strlen(watching->path) + 1);
  if (!saved) abort();
  *saved = (struct watcher){.handle = watching, .next = list->first};
  strcpy(saved->path, watching->path);
  list->first = saved;
  uv_fs_event_stop(watching);
}

watcher_list stop_watchers(uv_loop_t *loop) {
  watcher_list list = {.template_queue = -1};
  int queue = loop->inotify_fd;
  if (queue < 0) return list;
  list.template_queue = fcntl(queue, F_DUPFD_CLOEXEC, 0);
  loop->inotify_fd = -1;  // Otherwise libuv would remove the template's watches.
  uv_walk(loop, stop_if_watcher, &list);
  loop->inotify_fd = queue;
  return list;
}

static void exit_if_change_missed(int template_queue, const int retry_pipe[2]) {
  int unread_bytes = 0;
  ioctl(template_queue, FIONREAD, &unread_bytes);
  if (unread_bytes > 0 && retries < MAX_RETRIES && write(retry_pipe[1], "!", 1) == 1) _exit(0);
  retries = 0;
  close(retry_pipe[0]);
  close(retry_pipe[1]);
}

int restart_watchers(watcher_list *list, bool is_trial, const int retry_pipe[2]) {
  int error = 0;
  for (struct watcher *saved; (saved = list->first); free(saved)) {
    list->first = saved->next;
    int result = is_trial ? 0 : uv_fs_event_start(saved->handle, saved->handle->cb, saved->path, 0);
    // A deleted file is not an error: its watcher would get no more events in the template either.
    if (result != 0 && result != UV_ENOENT && result != UV_ENOTDIR) error = -result;
  }
  if (retry_pipe[0] >= 0) exit_if_change_missed(list->template_queue, retry_pipe);
  if (list->template_queue >= 0) close(list->template_queue);
  return error;
}

bool open_retry_pipe(uv_loop_t *loop, int retry_pipe[2]) {
  return loop->inotify_fd < 0 || pipe2(retry_pipe, O_CLOEXEC) == 0;
}

bool child_missed_a_change(const int retry_pipe[2]) {
  if (retry_pipe[0] < 0) return false;
  close(retry_pipe[1]);
  char byte;
  ssize_t count;
  while ((count = read(retry_pipe[0], &byte, 1)) < 0 && errno == EINTR) continue;
  close(retry_pipe[0]);
  retries = count == 1 ? retries + 1 : 0;
  return count == 1;
}
