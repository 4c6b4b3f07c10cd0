// Gives a spawned child a process group of its own, in this session. Node can only give it a new session too, and Linux
// divides CPU time evenly between sessions, whatever the priority of their processes.
#include "addon.h"

#include <pthread.h>
#include <unistd.h>

static _Thread_local bool next_child_leads_group;

static void after_fork_in_child(void) {
  if (next_child_leads_group) setpgid(0, 0);
}

static void watch_forks(void) { pthread_atfork(NULL, NULL, after_fork_in_child); }

JS_FUNCTION(set_children_lead_groups) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, watch_forks);
  napi_get_value_bool(env, argument(env, info, 0), &next_child_leads_group);
  return NULL;
}

JS_FUNCTION(leads_group) {
  int pid = int_argument(env, info, 0);
  return bool_value(env, getpgid(pid) == pid);
}
