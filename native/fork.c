// fork(2) for a running Node process.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static uv_loop_t *loop;

static const char *find_obstacle(napi_env env, napi_value math_random, napi_value draw_hash) {
  char byte;
  if (!peek((uintptr_t)&loop, &byte, 1) || access("/proc/self/syscall", R_OK) != 0)
    return "/proc does not show what this process's threads are doing";
  if (!find_helper_threads()) return "V8's helper threads cannot be restarted";
  if (!find_exit_hook()) return "Node's exit handler cannot be replaced";
  return find_random_state(env, math_random, draw_hash) ? NULL : "Math.random cannot be reseeded";
}

JS_FUNCTION(prepare_to_fork) {
  napi_get_uv_event_loop(env, &loop);
  const char *obstacle = find_obstacle(env, argument(env, info, 0), argument(env, info, 1));
  stop_peeking();
  if (obstacle) napi_throw_error(env, NULL, obstacle);
  else note_own_pipes();
  return NULL;
}

// In a child, libuv has replaced its pipes.
JS_FUNCTION(become_template) {
  (void)env, (void)info;
  note_own_pipes();
  return NULL;
}

static napi_value add_array(napi_env env, napi_value object, const char *name) {
  napi_value array = new_array(env);
  napi_set_named_property(env, object, name, array);
  return array;
}

JS_FUNCTION(take_census) {
  (void)info;
  // It holds a folder and a file of /proc open at once. Without them it would take every thread for a busy one.
  int needed[2];
  if (pipe2(needed, O_CLOEXEC) != 0) return throw_errno(env, "open");
  close(needed[0]);
  close(needed[1]);

  napi_value census;
  napi_create_object(env, &census);
  list_active_threads(env, add_array(env, census, "busyHelpers"), add_array(env, census, "otherThreads"));
  list_connections(env, add_array(env, census, "connections"));
  list_children(env, loop, add_array(env, census, "children"));
  napi_set_named_property(env, census, "requests", int_value(env, (int)loop->active_reqs.count));
  return census;
}

static void become_child(const fd_list *kept) {
  if (uv_loop_fork(loop) != 0) abort();
  disown_handles(loop);  // Only now: before uv_loop_fork it would change the template's epoll and inotify sets.
  disown_descriptors(kept);
  reseed_isolate();
  skip_teardown_on_exit();
  revive_helper_threads();
}

JS_FUNCTION(fork_process) {
  bool leads_group = false;
  napi_get_value_bool(env, argument(env, info, 0), &leads_group);
  fd_list kept;
  if (!list_argument(env, info, 1, &kept)) return errno = EINVAL, throw_errno(env, "fork");
  fflush(NULL);  // Or each child would write what an addon left in C's buffers.
  if (loop->active_reqs.count > 0 || !hold_threads_if_all_idle()) return NULL;
  let_children_inherit_memory();

  // Until uv_loop_fork, a signal to the child would be written to the template's pipe.
  sigset_t all, previous;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
  pid_t pid = fork();
  int error = errno;
  if (pid >= 0 && leads_group) setpgid(pid, pid);  // In both processes, so that neither can run ahead of it.
  if (pid == 0) become_child(&kept);
  else release_threads();
  pthread_sigmask(SIG_SETMASK, &previous, NULL);

  errno = error;
  return pid < 0 ? throw_errno(env, "fork") : int_value(env, pid);
}
