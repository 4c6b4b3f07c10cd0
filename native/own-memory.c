// Measures the memory that this process has added to the machine: its new pages, and its copies of the template's.
// The first are cheap to count. Copies show only in smaps_rollup, which takes milliseconds, so that is read only when
// enough page faults have happened for copies to matter.
#include "addon.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

static int status_file = -1, rollup_file = -1;
// The anonymous memory that this process had at its fork, and the template that it came from. 0 if it was spawned.
static int64_t inherited_bytes;
static pid_t template_pid;
static int64_t copied_bytes, faults_at_rollup;

// Swap counts, or a job could grow without end on a machine that has some.
static int64_t anonymous_bytes(int status) {
  char text[4096];
  read_text(status, text, sizeof text);
  return field_bytes(text, "\nRssAnon:") + field_bytes(text, "\nVmSwap:");
}

void note_inherited_memory(void) {
  int status = open("/proc/self/status", O_RDONLY | O_CLOEXEC);
  inherited_bytes = anonymous_bytes(status);
  template_pid = getppid();
  if (status >= 0) close(status);
}

JS_FUNCTION(inherited_memory) {
  (void)info;
  return size_value(env, inherited_bytes);
}

// The files stay open, so that a job cannot hide its memory by using up the descriptors.
bool open_memory_files(void) {
  status_file = open("/proc/self/status", O_RDONLY | O_CLOEXEC);
  if (template_pid) rollup_file = open("/proc/self/smaps_rollup", O_RDONLY | O_CLOEXEC);
  return anonymous_bytes(status_file) > 0;
}

int64_t own_bytes(int64_t exact_from, void (*before_slow_read)(void)) {
  int64_t added = anonymous_bytes(status_file) - inherited_bytes;
  // Once the template is gone, its pages count as private though nobody has copied them.
  if (rollup_file < 0 || getppid() != template_pid) return added + copied_bytes;
  struct rusage self;
  getrusage(RUSAGE_SELF, &self);
  int64_t most_new_copies = (self.ru_minflt - faults_at_rollup) * sysconf(_SC_PAGESIZE);
  bool could_matter = added + copied_bytes + most_new_copies >= exact_from && most_new_copies >= MEGABYTE;
  if (!could_matter) return added + copied_bytes;
  before_slow_read();
  char text[4096];
  if (!read_text(rollup_file, text, sizeof text)) return added + copied_bytes;

  // Both counts come from this one read, so that pages which come and go during it are not mistaken for copies.
  int64_t new_bytes = field_bytes(text, "\nAnonymous:") + field_bytes(text, "\nSwap:") - inherited_bytes;
  int64_t private_bytes = field_bytes(text, "\nPrivate_Dirty:") + field_bytes(text, "\nSwapPss:");
  int64_t new_copies = private_bytes - new_bytes - copied_bytes;
  // A fall is ignored: no page is private while a child of this process has forked and has not yet called exec.
  if (new_copies > 0) copied_bytes += new_copies < most_new_copies ? new_copies : most_new_copies;
  faults_at_rollup = self.ru_minflt;
  return anonymous_bytes(status_file) - inherited_bytes + copied_bytes;
}
