// V8 puts each 256 kB page of its heap at a random address, where it needs a mapping and two page tables of its own.
// Every fork copies those, which takes a third of its time, and 4 MB in each worker for a heap of 130 MB. So a template
// has V8 put its pages next to each other, from a random address. It replaces one method of V8's page allocator for that.
#include "addon.h"

#include <link.h>
#include <stdatomic.h>

// Pages come in runs that are one short of a huge page. Linux would otherwise merge a worker's shared and private pages
// into huge ones, which are private.
enum { PAGE_BYTES = 256 << 10, HUGE_PAGE_BYTES = 2 << 20, PAGES_PER_RUN = 7, PAGES_PER_REGION = 4096 };
// A vtable begins with two words that are not methods. The allocator has fewer methods than MAX_METHODS.
enum { VTABLE_HEADER_WORDS = 2, MAX_METHODS = 32 };

static void *(*random_address)(void *allocator);
static atomic_uintptr_t region_start, page_count;

// The address is only a hint. If the range is in use, as after a large object, the kernel chooses another.
static void *next_address(void *allocator) {
  uintptr_t index = page_count++ % PAGES_PER_REGION;
  if (index == 0) region_start = (uintptr_t)random_address(allocator) & -(uintptr_t)HUGE_PAGE_BYTES;
  return (void *)(region_start + index / PAGES_PER_RUN * HUGE_PAGE_BYTES + index % PAGES_PER_RUN * PAGE_BYTES);
}

typedef struct {
  uintptr_t methods, *allocator;
} search;

// The allocator is a static object in Node's binary, and its first word points to its methods.
static int find_allocator(struct dl_phdr_info *image, size_t size, void *data) {
  (void)size;
  search *wanted = data;
  for (const ElfW(Phdr) *segment = image->dlpi_phdr; segment < image->dlpi_phdr + image->dlpi_phnum; segment++) {
    uintptr_t start = image->dlpi_addr + segment->p_vaddr;
    if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_W) || !is_part_of_node((void *)start)) continue;
    // Only the part that is not loaded from the file is searched, since the object is constructed at run time.
    uintptr_t *word = (uintptr_t *)((start + segment->p_filesz + sizeof *word - 1) & -sizeof *word);
    for (; (uintptr_t)(word + 1) <= start + segment->p_memsz; word++)
      if (*word == wanted->methods) return wanted->allocator = word, true;
  }
  return false;
}

JS_FUNCTION(keep_heap_pages_together) {
  (void)env, (void)info;
  static uintptr_t copy[VTABLE_HEADER_WORDS + MAX_METHODS];
  uintptr_t vtable = (uintptr_t)node_symbol("_ZTVN2v84base13PageAllocatorE");
  random_address = node_symbol("_ZN2v84base13PageAllocator17GetRandomMmapAddrEv");
  bool is_copied = vtable && random_address && peek(vtable, copy, sizeof copy) == sizeof copy;
  stop_peeking();
  search wanted = {.methods = vtable + VTABLE_HEADER_WORDS * sizeof *copy};
  if (!is_copied || !dl_iterate_phdr(find_allocator, &wanted)) return NULL;
  uintptr_t *methods = copy + VTABLE_HEADER_WORDS;
  for (size_t i = 0; i < MAX_METHODS; i++)
    if (methods[i] == (uintptr_t)random_address) methods[i] = (uintptr_t)next_address;
  __atomic_store_n(wanted.allocator, (uintptr_t)methods, __ATOMIC_RELEASE);
  return NULL;
}
