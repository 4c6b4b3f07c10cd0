// Gets the exit status of processes that libuv did not start.
#include "addon.h"

#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

JS_FUNCTION(reap) {
  int status;
  pid_t reaped = waitpid(int_argument(env, info, 0), &status, WNOHANG);
  if (reaped > 0) return int_value(env, status);
  napi_value result;
  if (reaped == 0) napi_get_undefined(env, &result);
  else napi_get_null(env, &result);
  return result;
}

JS_FUNCTION(own_pid) {
  (void)info;
  return int_value(env, getpid());
}

JS_FUNCTION(credentials_hash) {
  (void)info;
  enum { OWN_IDS = 6, MAX_GROUPS = 1024 };
  gid_t ids[OWN_IDS + MAX_GROUPS];
  getresuid(ids, ids + 1, ids + 2);
  getresgid(ids + 3, ids + 4, ids + 5);
  int groups = getgroups(MAX_GROUPS, ids + OWN_IDS);
  uint64_t hash = (uint64_t)(groups < 0 ? getgroups(0, NULL) : 0);
  for (int i = 0; i < OWN_IDS + (groups < 0 ? 0 : groups); i++) hash = (hash + ids[i] + 1) * 0x9e3779b97f4a7c15u;
  napi_value result;
  napi_create_double(env, (double)(hash >> 11), &result);
  return result;
}

// pidfd_open and the PIDFD_GET_INFO ioctl are defined here because many systems' headers are too old to have them.
#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif
typedef struct {
  uint64_t mask, cgroup;
  uint32_t ids[11];
  int32_t status;
} process_info;
#define GET_PROCESS_INFO _IOWR(0xFF, 11, process_info)
enum { HAS_STATUS = 1 << 3 };

JS_FUNCTION(watch_process) {
  int watch = (int)syscall(SYS_pidfd_open, int_argument(env, info, 0), 0);
  return watch < 0 ? NULL : int_value(env, watch);
}

// From Linux 6.15, a pidfd keeps the exit status even after another process has reaped the watched one.
JS_FUNCTION(watched_status) {
  process_info found = {.mask = HAS_STATUS};
  bool known = ioctl(int_argument(env, info, 0), GET_PROCESS_INFO, &found) == 0 && found.mask & HAS_STATUS;
  return known ? int_value(env, found.status) : NULL;
}
