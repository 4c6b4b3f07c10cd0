// How V8 marks the words on its heap: a small integer, or a strong or weak reference to an object.
#pragma once
#include "addon.h"

enum { TAG_BITS = 3, STRONG = 1, WEAK = 3, SMI_SHIFT = 32 };

// A weak reference whose target has died has only the tag in its lower half.
static inline bool is_cleared(uintptr_t word) { return (uint32_t)word == WEAK; }
static inline bool is_small_integer(uintptr_t word) { return (uint32_t)word == 0; }
static inline uintptr_t address_in(uintptr_t word) { return word & ~(uintptr_t)TAG_BITS; }

// An object's first word is its hidden class. 0 if there is no such word.
static inline uintptr_t class_of(uintptr_t word) {
  uintptr_t first = peek_word((void *)address_in(word));
  return (first & TAG_BITS) == STRONG ? first : 0;
}
