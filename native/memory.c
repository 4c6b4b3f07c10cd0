// Reads this process's own memory safely, and makes all of that memory inheritable by a forked child.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

bool each_mapping(void (*visit)(const mapping *, void *data), void *data) {
  FILE *maps = fopen("/proc/self/maps", "re");
  if (!maps) return false;
  char *line = NULL, permissions[8];
  size_t capacity = 0;
  unsigned long from, to, inode;
  while (getline(&line, &capacity, maps) > 0) {
    if (sscanf(line, "%lx-%lx %7s %*x %*s %lu", &from, &to, permissions, &inode) != 4) continue;
    if (strstr(line, "[vsyscall]")) continue;
    visit(&(mapping){from, to, inode == 0 && permissions[1] == 'w'}, data);
  }
  bool is_complete = feof(maps);
  free(line);
  fclose(maps);
  return is_complete;
}

// `peek` reads through /proc/self/mem, so that a wrong guess about an address gives a short read and not a crash.
static int own_memory = -1;

size_t peek(uintptr_t address, void *into, size_t bytes) {
  if (own_memory < 0) own_memory = open("/proc/self/mem", O_RDONLY | O_CLOEXEC);
  ssize_t count = pread(own_memory, into, bytes, (off_t)address);
  return count < 0 ? 0 : (size_t)count;
}

uintptr_t peek_word(const void *address) {
  uintptr_t word = 0;
  peek((uintptr_t)address, &word, sizeof word);
  return word;
}

void stop_peeking(void) {
  close(own_memory);
  own_memory = -1;
}

// Ranges that cover the address space except for the kernel's special mappings, which reject MADV_DOFORK.
enum { MAX_SPANS = 256 };
static struct {
  uintptr_t from, to;
} spans[MAX_SPANS];
static size_t span_count;

// ENOMEM only means that the range has unmapped gaps. The advice is still applied to everything that is mapped.
static bool advise(uintptr_t from, uintptr_t to) {
  return madvise((void *)from, to - from, MADV_DOFORK) == 0 || errno == ENOMEM;
}

// A span reaches right up to the next special mapping, since the heap may grow into the gap before it.
static void advise_and_extend_span(const mapping *range, void *data) {
  (void)data;
  if (advise(range->from, range->to)) {
    spans[span_count - 1].to = range->to;
  } else if (span_count < MAX_SPANS) {
    spans[span_count - 1].to = range->from;
    spans[span_count].from = spans[span_count].to = range->to;
    span_count++;
  }
}

// V8 marks its heap MADV_DONTFORK, so a child would find it unmapped. This undoes that. Listing the mappings can take
// longer than the fork, so the spans are cached, and rebuilt only when the kernel rejects one.
bool let_children_inherit_memory(void) {
  bool accepted = span_count > 0;
  for (size_t i = 0; accepted && i < span_count; i++) accepted = advise(spans[i].from, spans[i].to);
  if (accepted) return true;
  span_count = 1;
  spans[0].from = spans[0].to = 0;
  bool is_complete = each_mapping(advise_and_extend_span, NULL);
  // Never cache an incomplete list. The kernel would keep accepting it, and every child would lack part of its heap.
  if (!is_complete || span_count == MAX_SPANS) span_count = 0;
  return is_complete;
}
