// Enforces a worker's limits on memory and CPU time from a thread of its own, so that they hold whatever the job and
// the parent are doing. An rlimit would not do. RLIMIT_DATA counts address space, of which each JavaScript thread
// reserves hundreds of megabytes. A job can catch the failed allocation, and each child would get the whole limit.
#include "addon.h"

#include <errno.h>
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

// The first byte of a report, as in worker-runtime/shared/protocol/bodies.ts.
enum { OVER_MEMORY = 0x4c, OVER_CPU = 0x43 };

// The thread sleeps until memory could reach the fatal level at this rate, which is several times that of page faults.
static const double FASTEST_BYTES_PER_MS = 8 * MEGABYTE;
static const double MIN_SLEEP_MS = 1, MAX_SLEEP_MS = 50;
// Garbage may take a worker a little past its limit, for this long.
static const double OVER_LIMIT_MS = 1000;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t deadline_set;
static int lifeline = -1;

static struct {
  // 0 without a limit. From `fatal` the worker is killed at once, and from `collect_from` its garbage is collected.
  int64_t limit, fatal, collect_from;
  // `kept` is what the worker holds between jobs, without garbage. It is negative before the first job.
  int64_t latest, kept;
  double measured_at_ms, over_since_ms;
  atomic_bool is_collection_wanted, is_pause_wanted;
  void *isolate;
  uv_async_t wake_loop;
} memory;

static struct {
  double deadline_ms, of_watcher_ms;
  uint32_t call_id;
  bool is_watcher_parked;
} cpu = {.deadline_ms = INFINITY};

double clock_ms(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return (double)time.tv_sec * 1e3 + (double)time.tv_nsec / 1e6;
}

// The report goes on the lifeline, because the channel belongs to the main thread.
static _Noreturn void end_worker(uint8_t cause) {
  uint8_t report[8] = {cause};
  for (int i = 0; i < 4; i++) report[1 + i] = (uint8_t)(cpu.call_id >> 8 * i);
  send(lifeline, report, sizeof report, MSG_DONTWAIT | MSG_NOSIGNAL);
  kill_descendants();
  kill(-getpid(), SIGKILL);
  kill(getpid(), SIGKILL);
  _exit(1);
}

static void wait_for_lock(void *isolate, void *data) {
  (void)isolate, (void)data;
  memory.is_pause_wanted = false;
  pthread_mutex_lock(&lock);
  pthread_mutex_unlock(&lock);
}

// Stops JavaScript until the lock is released. During a slow measurement, its garbage could otherwise pass the fatal
// level before a collection has been asked for.
static void pause_script(void) {
  if (!atomic_exchange(&memory.is_pause_wanted, true)) request_interrupt(memory.isolate, wait_for_lock);
}

// Call it with the lock held. The total is of this process and its descendants.
static usage measure(bool with_memory) {
  usage total = measure_descendants(with_memory);
  total.cpu_ms += clock_ms(CLOCK_PROCESS_CPUTIME_ID) - cpu.of_watcher_ms;
  if (!with_memory) return total;
  memory.latest = total.bytes += own_bytes(memory.limit - total.bytes, pause_script);
  memory.measured_at_ms = clock_ms(CLOCK_MONOTONIC);
  return total;
}

// The other half is left for what the job allocates until it can be interrupted, and for the collection's own copies.
static int64_t halfway_to_limit(int64_t bytes) { return bytes + (memory.limit - bytes) / 2 + MEGABYTE; }

// Runs on the main thread. V8 knows nothing of the limit, and would let garbage grow far past it.
static void collect(bool is_between_jobs) {
  collect_and_return_memory();
  pthread_mutex_lock(&lock);
  int64_t bytes = measure(true).bytes;
  if (is_between_jobs || bytes < memory.kept) memory.kept = bytes;
  if (bytes > memory.limit) end_worker(OVER_MEMORY);
  memory.collect_from = halfway_to_limit(bytes);
  memory.is_collection_wanted = false;
  pthread_mutex_unlock(&lock);
}

static void collect_in_script(void *isolate, void *data) {
  (void)isolate, (void)data;
  if (memory.is_collection_wanted) collect(false);
}

static void collect_in_loop(uv_async_t *handle) { collect_in_script(handle, NULL); }

// The main thread is running JavaScript or waiting in its event loop. Whichever request reaches it first is followed.
static void ask_for_collection(void) {
  if (atomic_exchange(&memory.is_collection_wanted, true)) return;
  request_interrupt(memory.isolate, collect_in_script);
  uv_async_send(&memory.wake_loop);
}

// Returns how long nothing can go wrong.
static double check_memory(int64_t bytes) {
  if (bytes <= memory.limit) memory.over_since_ms = memory.measured_at_ms;
  if (bytes > memory.fatal || memory.measured_at_ms - memory.over_since_ms > OVER_LIMIT_MS) end_worker(OVER_MEMORY);
  if (bytes > memory.collect_from) ask_for_collection();
  return (double)(memory.fatal - bytes) / FASTEST_BYTES_PER_MS;
}

static double check_cpu(double used_ms) {
  static long cores;
  if (!cores) cores = sysconf(_SC_NPROCESSORS_ONLN);
  if (used_ms > cpu.deadline_ms) end_worker(OVER_CPU);
  return (cpu.deadline_ms - used_ms) / (double)cores;
}

// From Linux 6.12, a thread that asks for short time slices is run sooner when it wakes on a busy machine.
static void ask_for_short_slices(void) {
  struct {
    uint32_t size, policy;
    uint64_t flags;
    int32_t nice;
    uint32_t priority;
    uint64_t runtime_ns, deadline_ns, period_ns;
  } attributes;
  if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0) return;
  attributes.runtime_ns = 100000;
  syscall(SYS_sched_setattr, 0, &attributes, 0);
}

static void sleep_for(double ms) {
  int64_t until_ns = (int64_t)((clock_ms(CLOCK_MONOTONIC) + (ms < MIN_SLEEP_MS ? MIN_SLEEP_MS : ms)) * 1e6);
  pthread_cond_timedwait(&deadline_set, &lock, &(struct timespec){until_ns / 1000000000, until_ns % 1000000000});
}

static void *watch(void *unused) {
  ask_for_short_slices();
  pthread_mutex_lock(&lock);
  for (;;) {
    cpu.is_watcher_parked = !memory.limit && cpu.deadline_ms == INFINITY;
    if (cpu.is_watcher_parked) {
      pthread_cond_wait(&deadline_set, &lock);
      continue;
    }
    cpu.of_watcher_ms = clock_ms(CLOCK_THREAD_CPUTIME_ID);
    usage used = measure(memory.limit > 0);
    double for_cpu = check_cpu(used.cpu_ms), for_memory = memory.limit ? check_memory(used.bytes) : INFINITY;
    double safe_ms = for_cpu < for_memory ? for_cpu : for_memory;
    sleep_for(safe_ms < MAX_SLEEP_MS ? safe_ms : MAX_SLEEP_MS);
  }
  return unused;
}

static bool prepare_memory_limit(napi_env env, int64_t bytes) {
  uv_loop_t *loop;
  if (!open_memory_files() || napi_get_uv_event_loop(env, &loop) != napi_ok) return false;
  if (uv_async_init(loop, &memory.wake_loop, collect_in_loop) != 0) return false;
  uv_unref((uv_handle_t *)&memory.wake_loop);
  // The manual allows a fifth of the limit, or 32 MB. Half of that is left for the time between two looks.
  int64_t allowance = bytes / 5 > 32 * MEGABYTE ? bytes / 5 : 32 * MEGABYTE;
  memory.limit = bytes;
  memory.fatal = bytes + allowance / 2;
  memory.collect_from = halfway_to_limit(0);
  memory.kept = -1;
  memory.over_since_ms = clock_ms(CLOCK_MONOTONIC);
  memory.isolate = current_isolate();
  return true;
}

JS_FUNCTION(enforce_limits) {
  if (lifeline >= 0) return NULL;
  int64_t bytes = size_argument(env, info, 1);
  if (bytes > 0 && !prepare_memory_limit(env, bytes))
    return errno = ENOTSUP, throw_errno(env, "reading /proc/self/status");
  pthread_condattr_t on_monotonic_clock;
  pthread_condattr_init(&on_monotonic_clock);
  pthread_condattr_setclock(&on_monotonic_clock, CLOCK_MONOTONIC);
  pthread_cond_init(&deadline_set, &on_monotonic_clock);
  lifeline = int_argument(env, info, 0);
  // The thread inherits this mask, so that no signal that is meant for the job lands on it.
  sigset_t all, previous;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
  pthread_t thread;
  int error = pthread_create(&thread, NULL, watch, NULL);
  pthread_sigmask(SIG_SETMASK, &previous, NULL);
  if (error) return lifeline = -1, errno = error, throw_errno(env, "pthread_create");
  return NULL;
}

// A job may take most of the limit in one native call, during which nothing can be collected. So what earlier jobs have
// left behind is collected before it starts.
JS_FUNCTION(make_room_for_job) {
  (void)env, (void)info;
  pthread_mutex_lock(&lock);
  if (clock_ms(CLOCK_MONOTONIC) - memory.measured_at_ms > MIN_SLEEP_MS) measure(true);
  if (memory.kept < 0) memory.kept = memory.latest;
  bool is_due = memory.latest - memory.kept > memory.limit / 5;
  pthread_mutex_unlock(&lock);
  if (is_due) collect(true);
  return NULL;
}

JS_FUNCTION(used_cpu_ms) {
  (void)info;
  pthread_mutex_lock(&lock);
  double used_ms = measure(false).cpu_ms;
  pthread_mutex_unlock(&lock);
  napi_value result;
  napi_create_double(env, used_ms, &result);
  return result;
}

JS_FUNCTION(set_cpu_deadline) {
  pthread_mutex_lock(&lock);
  // A job may have passed its deadline since the thread last looked.
  if (cpu.deadline_ms < INFINITY) check_cpu(measure(false).cpu_ms);
  napi_get_value_double(env, argument(env, info, 0), &cpu.deadline_ms);
  napi_get_value_uint32(env, argument(env, info, 1), &cpu.call_id);
  if (cpu.is_watcher_parked && cpu.deadline_ms < INFINITY) pthread_cond_signal(&deadline_set);
  pthread_mutex_unlock(&lock);
  return NULL;
}
