// Follows the processes that this one has started, however deep, and adds up their memory and CPU time. Nothing here
// is thread-safe: limits.c holds its lock around every call.
#include "addon.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_DESCENDANTS = 4096 };
// In the flags of /proc/<pid>/stat: the process has forked, and has not called exec.
enum { FORKED_ONLY = 0x40 };
// How often all of /proc is searched, for processes that have lost their parent but are still in this process group.
static const double SEARCH_MS = 50;

typedef struct {
  int pid;
  // Tells this process from a later one with the same pid. 0 until it has been read.
  unsigned long long started_at;
} descendant;

// A parent comes before its children. So a child that is reaped during a count is missed once, and never counted twice.
static descendant descendants[MAX_DESCENDANTS];
static int count;
static double searched_at_ms, reaped_at_search_ms;

bool read_text(int descriptor, char *text, size_t size) {
  ssize_t length = descriptor < 0 ? -1 : pread(descriptor, text, size - 1, 0);
  text[length > 0 ? length : 0] = '\0';
  return length > 0;
}

int64_t field_bytes(const char *text, const char *name) {
  const char *field = strstr(text, name);
  return field ? atoll(field + strlen(name)) * 1024 : 0;
}

static bool read_about(int pid, const char *name, char *text, size_t size) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
  int descriptor = open(path, O_RDONLY | O_CLOEXEC);
  bool was_read = read_text(descriptor, text, size);
  if (descriptor >= 0) close(descriptor);
  return was_read;
}

static void add(int pid) {
  for (int i = 0; i < count; i++)
    if (descendants[i].pid == pid) return;
  if (count < MAX_DESCENDANTS) descendants[count++] = (descendant){.pid = pid};
}

static void add_children_of_thread(int thread, void *pid) {
  static char list[32768];
  char name[40];
  snprintf(name, sizeof name, "task/%d/children", thread);
  read_about(*(int *)pid, name, list, sizeof list);
  // Each pid is followed by a space.
  for (char *next = list; strchr(next, ' '); next++) add((int)strtol(next, &next, 10));
}

static void add_children_of(int pid) {
  char threads[32];
  snprintf(threads, sizeof threads, "/proc/%d/task", pid);
  each_numbered_entry(threads, add_children_of_thread, &pid);
}

static void add_if_in_group(int pid, void *leader) {
  if (pid > 0 && pid != *(int *)leader && getpgid(pid) == *(int *)leader) add(pid);
}

static int64_t memory_of(int pid, bool has_only_forked, bool has_run) {
  char text[4096];
  if (!has_only_forked) {
    read_about(pid, "status", text, sizeof text);
    return field_bytes(text, "\nRssAnon:") + field_bytes(text, "\nVmSwap:");
  }
  // Most of such a process is its parent's memory. After vfork(2), which is brief, even its private pages are.
  return has_run && read_about(pid, "smaps_rollup", text, sizeof text) ? field_bytes(text, "\nPrivate_Dirty:") : 0;
}

// Adds one process to the total. Returns false if it is gone.
static bool measure(descendant *one, bool with_memory, usage *total) {
  char text[1024];
  const char *after_name = read_about(one->pid, "stat", text, sizeof text) ? strrchr(text, ')') : NULL;
  unsigned flags;
  unsigned long long user, system, children_user, children_system, started_at;
  // Fields 9, 14 to 17 and 22 of proc_pid_stat(5).
  const char *format = ") %*s %*s %*s %*s %*s %*s %u %*s %*s %*s %*s %llu %llu %llu %llu %*s %*s %*s %*s %llu";
  if (!after_name) return false;
  if (sscanf(after_name, format, &flags, &user, &system, &children_user, &children_system, &started_at) != 6)
    return false;
  if (one->started_at != 0 && one->started_at != started_at) return false;
  one->started_at = started_at;
  total->cpu_ms += (double)(user + system + children_user + children_system) * 1000 / (double)sysconf(_SC_CLK_TCK);
  if (with_memory) total->bytes += memory_of(one->pid, flags & FORKED_ONLY, user + system > 0);
  return true;
}

static double reaped_cpu_ms(void) {
  struct rusage reaped;
  getrusage(RUSAGE_CHILDREN, &reaped);
  return (double)(reaped.ru_utime.tv_sec + reaped.ru_stime.tv_sec) * 1e3 +
         (double)(reaped.ru_utime.tv_usec + reaped.ru_stime.tv_usec) / 1e3;
}

usage measure_descendants(bool with_memory) {
  int self = getpid();
  usage total = {.cpu_ms = reaped_cpu_ms()};
  siginfo_t unused;
  bool has_children = waitid(P_ALL, 0, &unused, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
  if (has_children) add_children_of(self);
  bool may_have_orphans = has_children || count > 0 || total.cpu_ms != reaped_at_search_ms;
  if (may_have_orphans && clock_ms(CLOCK_MONOTONIC) - searched_at_ms >= SEARCH_MS) {
    each_numbered_entry("/proc", add_if_in_group, &self);
    searched_at_ms = clock_ms(CLOCK_MONOTONIC);
    reaped_at_search_ms = total.cpu_ms;
  }
  for (int i = 0; i < count;) {
    if (measure(&descendants[i], with_memory, &total)) add_children_of(descendants[i++].pid);
    else memmove(&descendants[i], &descendants[i + 1], (size_t)(--count - i) * sizeof *descendants);
  }
  return total;
}

// Reaches those too that have left the process group.
void kill_descendants(void) {
  for (int i = 0; i < count; i++) kill(descendants[i].pid, SIGKILL);
}
