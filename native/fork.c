// fork(2) for a running Node process.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static uv_loop_t *loop;

static const char *find_obstacle(napi_env env, napi_callback_info info) {
  if (is_emulated()) return "it runs under an emulator, as in a container image that was built for another CPU";
  if (uv_version() >> 16 != UV_VERSION_MAJOR) return "its libuv is of another major version";
  char byte;
  if (!peek((uintptr_t)&loop, &byte, 1) || access("/proc/self/syscall", R_OK) != 0)
    return "/proc does not show what this process's threads are doing";
  if (!find_helper_threads()) return "V8's helper threads cannot be restarted";
  if (!find_exit_hook()) return "Node's exit handler cannot be replaced";
  bool can_reseed = find_random_state(env, argument(env, info, 0), argument(env, info, 1), argument(env, info, 2));
  return can_reseed ? NULL : "Math.random cannot be reseeded";
}

JS_FUNCTION(prepare_to_fork) {
  napi_get_uv_event_loop(env, &loop);
  const char *obstacle = find_obstacle(env, info);
  stop_peeking();
  if (obstacle) napi_throw_error(env, NULL, obstacle);
  else note_harmless_pipes();
  return NULL;
}

// libuv has replaced its signal pipes in the forked child, so the list of harmless pipes must be made again.
JS_FUNCTION(become_template) {
  (void)env, (void)info;
  note_harmless_pipes();
  return NULL;
}

static napi_value add_array(napi_env env, napi_value object, const char *name) {
  napi_value array = new_array(env);
  napi_set_named_property(env, object, name, array);
  return array;
}

JS_FUNCTION(take_census) {
  (void)info;
  // The census needs two free descriptors, for a folder and a file in /proc. Without them every thread would look busy,
  // so fail early instead.
  int needed[2];
  if (pipe2(needed, O_CLOEXEC) != 0) return throw_errno(env, "open");
  close(needed[0]);
  close(needed[1]);

  napi_value census;
  napi_create_object(env, &census);
  list_active_threads(env, add_array(env, census, "busyHelpers"), add_array(env, census, "otherThreads"));
  napi_value connections = add_array(env, census, "connections");
  list_shared_descriptors(env, connections, add_array(env, census, "unreadableFiles"));
  list_polled_descriptors(env, loop, connections);
  list_children(env, loop, add_array(env, census, "children"));
  napi_set_named_property(env, census, "requests", int_value(env, (int)loop->active_reqs.count));
  return census;
}

typedef struct {
  // Negative for the trial's child, which runs no user code and stays in the template's process group.
  int lifeline;
  fd_list kept;
  // Open only if the template watches files. A child that has missed a change writes a byte to it: see watchers.c.
  int retry_pipe[2];
} child_plan;

// Repairs the new child. Returns NULL, or the name of the call that failed with errno set. Even after a failure the
// child can run JavaScript, and so can report the failure.
static const char *become_child(const child_plan *plan) {
  bool is_trial = plan->lifeline < 0;
  // Arm the lifeline first, since the later repairs can hang: Node waits for ever for a helper thread that `ulimit -u`
  // has refused.
  int group_error = is_trial || (setpgid(0, 0) == 0 && kill_group_on_close(plan->lifeline, getpid())) ? 0 : errno;
  note_inherited_memory();
  close_timer_thread_descriptors();
  watcher_list watchers = stop_watchers(loop);
  if (uv_loop_fork(loop) != 0) abort();
  repair_handles(loop, is_trial);  // Before uv_loop_fork, this would change the template's epoll set.
  int watch_error = restart_watchers(&watchers, is_trial, plan->retry_pipe);
  int descriptor_error = separate_descriptors(&plan->kept);
  reseed_math_random();
  skip_teardown_on_exit();
  restart_helper_threads();
  if (group_error) return errno = group_error, "setpgid";
  errno = watch_error ? watch_error : descriptor_error;
  return watch_error ? "inotify_add_watch" : descriptor_error ? "reopening an inherited file or socket" : NULL;
}

// Call it only after hold_threads_if_all_idle has succeeded. Returns what fork(2) returns.
static pid_t fork_with_signals_blocked(const child_plan *plan, const char **failed_call) {
  // Until uv_loop_fork has run, libuv would write a signal that the child receives to the template's signal pipe.
  sigset_t all, previous;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
  pid_t pid = fork();
  *failed_call = pid < 0 ? "fork" : pid == 0 ? become_child(plan) : NULL;
  int error = errno;
  pthread_sigmask(SIG_SETMASK, &previous, NULL);
  errno = error;
  return pid;
}

JS_FUNCTION(fork_process) {
  child_plan plan = {.lifeline = int_argument(env, info, 0), .retry_pipe = {-1, -1}};
  if (!list_argument(env, info, 1, &plan.kept)) return errno = EINVAL, throw_errno(env, "fork");
  fflush(NULL);  // Otherwise each child would write again what an addon left in C's stdio buffers.
  if (loop->active_reqs.count > 0 || !hold_threads_if_all_idle()) return NULL;
  if (has_pending_wakeup(loop)) return release_threads(), NULL;

  const char *failed_call = NULL;
  pid_t pid = -1;
  if (!let_children_inherit_memory()) failed_call = "reading /proc/self/maps";
  else if (plan.lifeline >= 0 && !open_retry_pipe(loop, plan.retry_pipe)) failed_call = "pipe";
  else pid = fork_with_signals_blocked(&plan, &failed_call);
  if (failed_call) throw_errno(env, failed_call);
  if (pid == 0) return failed_call ? NULL : int_value(env, 0);

  release_threads();
  if (child_missed_a_change(plan.retry_pipe)) {
    while (waitpid(pid, NULL, 0) < 0 && errno == EINTR) continue;
    return NULL;
  }
  return failed_call ? NULL : int_value(env, pid);
}

JS_FUNCTION(active_requests) {
  (void)info;
  uv_loop_t *own;
  bool is_known = uv_version() >> 16 == UV_VERSION_MAJOR && napi_get_uv_event_loop(env, &own) == napi_ok;
  return int_value(env, is_known ? (int)own->active_reqs.count : 0);
}

// Blocks the whole thread, so that no timer or other callback runs meanwhile.
JS_FUNCTION(wait_until_readable) {
  int timeout_ms = int_argument(env, info, 1);
  struct pollfd awaited[] = {{.fd = int_argument(env, info, 0), .events = POLLIN},
                             {.fd = timeout_ms < 0 ? -1 : loop->inotify_fd, .events = POLLIN}};
  bool was_interrupted = poll(awaited, 2, timeout_ms) < 0;
  return bool_value(env, was_interrupted || awaited[0].revents);
}
