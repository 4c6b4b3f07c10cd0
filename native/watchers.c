// Moves `fs.watch` watchers to an inotify queue of the child's own. uv_loop_fork would do that too, but it fails
// altogether if one watched file has been deleted.
//
// A change between the fork and that move reaches only the template's queue. So the template waits for the move, and
// the child then looks at that queue. If it is not empty the child exits, and the template forks again.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

// A folder that changes all the time must not keep workers from starting. Its next change will reach them.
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
  loop->inotify_fd = -1;  // Or libuv would remove the template's watches.
  uv_walk(loop, stop_if_watcher, &list);
  loop->inotify_fd = queue;
  return list;
}

static void give_verdict(int template_queue, const int verdict[2]) {
  int unread_bytes = 0;
  ioctl(template_queue, FIONREAD, &unread_bytes);
  if (unread_bytes > 0 && retries < MAX_RETRIES && write(verdict[1], "!", 1) == 1) _exit(0);
  retries = 0;
  close(verdict[0]);
  close(verdict[1]);
}

int restart_watchers(watcher_list *list, bool is_trial, const int verdict[2]) {
  int error = 0;
  for (struct watcher *saved; (saved = list->first); free(saved)) {
    list->first = saved->next;
    int result = is_trial ? 0 : uv_fs_event_start(saved->handle, saved->handle->cb, saved->path, 0);
    // The watcher of a deleted file hears nothing more in any process.
    if (result != 0 && result != UV_ENOENT && result != UV_ENOTDIR) error = -result;
  }
  if (verdict[0] >= 0) give_verdict(list->template_queue, verdict);
  if (list->template_queue >= 0) close(list->template_queue);
  return error;
}

bool open_verdict_pipe(uv_loop_t *loop, int verdict[2]) { return loop->inotify_fd < 0 || pipe2(verdict, O_CLOEXEC) == 0; }

bool child_missed_a_change(const int verdict[2]) {
  if (verdict[0] < 0) return false;
  close(verdict[1]);
  char byte;
  ssize_t count;
  while ((count = read(verdict[0], &byte, 1)) < 0 && errno == EINTR) continue;
  close(verdict[0]);
  retries = count == 1 ? retries + 1 : 0;
  return count == 1;
}
