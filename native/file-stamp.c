// Tells whether a file has changed, faster than `fs.statSync` and even if `fs` is mocked.
#include "addon.h"

#include <limits.h>
#include <sys/stat.h>
#include <time.h>

// Some file systems keep times only to the second, so a file that has just changed could change again and keep its
// stamp. Until this many seconds have passed its stamp is NaN, which equals no stamp.
enum { SETTLING_SECONDS = 2 };

JS_FUNCTION(file_stamp) {
  char path[PATH_MAX];
  struct stat status;
  if (napi_get_value_string_utf8(env, argument(env, info, 0), path, sizeof path, NULL) != napi_ok) return NULL;
  if (stat(path, &status) != 0 || !S_ISREG(status.st_mode)) return NULL;
  // Every write changes the ctime, which a program cannot set.
  uint64_t changed_at = (uint64_t)status.st_ctim.tv_sec * 1000000000 + (uint64_t)status.st_ctim.tv_nsec;
  uint64_t mixed = (changed_at * 1000003 + status.st_ino) * 1000003 + (uint64_t)status.st_size;
  bool is_settled = time(NULL) - status.st_ctim.tv_sec >= SETTLING_SECONDS;
  napi_value stamp;
  napi_create_double(env, is_settled ? (double)(mixed & ((1ull << 53) - 1)) : __builtin_nan(""), &stamp);
  return stamp;
}
