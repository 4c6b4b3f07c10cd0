// fork(2) copies only the calling thread, but also any locks and half-done work of the others, so it is safe only while
// they are all idle. V8's helper threads belong to Node's WorkerThreadsTaskRunner, whose layout is private. The trial
// fork checks that this file's assumptions about it hold.
#include "addon.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static uintptr_t runner;
static int helper_count;
static void (*construct_runner)(void *, int thread_count, int log_level);

// The runner begins with its task queue: a mutex, then the condition on which idle helpers wait.
#define QUEUE_LOCK ((pthread_mutex_t *)runner)
#define QUEUE_CONDITION (runner + sizeof(pthread_mutex_t))

static void *either_symbol(const char *first, const char *second) {
  void *found = node_symbol(first);
  return found ? found : node_symbol(second);
}

bool find_helper_threads(void) {
  uintptr_t *(*platform_of)(void *) = node_symbol("_ZN4node23GetMultiIsolatePlatformEPNS_11EnvironmentE");
  int (*count_threads)(void *) = node_symbol("_ZNK4node23WorkerThreadsTaskRunner21NumberOfWorkerThreadsEv");
  uintptr_t vtable = (uintptr_t)either_symbol(
      "_ZTVSt23_Sp_counted_ptr_inplaceIN4node23WorkerThreadsTaskRunnerESaIvELN9__gnu_cxx12_Lock_policyE2EE",
      "_ZTVSt23_Sp_counted_ptr_inplaceIN4node23WorkerThreadsTaskRunnerESaIS1_ELN9__gnu_cxx12_Lock_policyE2EE");
  construct_runner = either_symbol("_ZN4node23WorkerThreadsTaskRunnerC1EiNS_21PlatformDebugLogLevelE",
                                   "_ZN4node23WorkerThreadsTaskRunnerC1Ei");
  void *environment = current_environment();
  if (!platform_of || !count_threads || !vtable || !construct_runner || !environment) return false;

  // The platform holds the runner in a shared_ptr: the object's address, then that of a control block just before it.
  enum { CONTROL_BLOCK_BYTES = 16, VTABLE_HEADER_BYTES = 16 };
  uintptr_t *platform = platform_of(environment);
  size_t words = platform ? malloc_usable_size(platform) / sizeof *platform : 0;
  for (size_t i = 0; i + 1 < words; i++) {
    uintptr_t control = platform[i + 1], control_vtable = 0;
    if (platform[i] != control + CONTROL_BLOCK_BYTES) continue;
    peek(control, &control_vtable, sizeof control_vtable);
    if (control_vtable != vtable + VTABLE_HEADER_BYTES) continue;
    runner = platform[i];
    helper_count = count_threads((void *)runner) - 1;  // The count includes the timer thread.
    return helper_count > 0;
  }
  return false;
}

typedef struct {
  long number;
  unsigned long arguments[3], stack_pointer;
} system_call;

// Reads the system call in which a thread is blocked. Returns false if the thread is running.
static bool read_system_call(int thread, system_call *call) {
  char path[64], text[256];
  snprintf(path, sizeof path, "/proc/self/task/%d/syscall", thread);
  int file = open(path, O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  ssize_t length = read(file, text, sizeof text - 1);
  close(file);
  if (length <= 0) return false;
  text[length] = '\0';
  unsigned long *arguments = call->arguments;
  return sscanf(text, "%ld %lx %lx %lx %*x %*x %*x %lx", &call->number, &arguments[0], &arguments[1], &arguments[2],
                &call->stack_pointer) == 5;
}

// A thread that reads its own file finds itself in `read`. Under an emulator of another CPU, such as qemu-user or
// Rosetta, the file shows the emulator's calls, by the real CPU's numbers. No thread would then ever look idle.
bool is_emulated(void) {
  system_call call;
  return read_system_call((int)syscall(SYS_gettid), &call) && call.number != SYS_read;
}

uintptr_t stack_pointer_of(int thread) {
  system_call call;
  return read_system_call(thread, &call) ? call.stack_pointer : 0;
}

// The address of the condition variable or semaphore on which a thread sleeps. 0 if the thread is doing anything else.
static uintptr_t awaited_address(int thread) {
  system_call call;
  if (!read_system_call(thread, &call) || call.number != SYS_futex) return 0;
  int operation = (int)call.arguments[1] & FUTEX_CMD_MASK, expected = (int)call.arguments[2];
  bool waits_for_mutex = operation == FUTEX_WAIT && expected == 2;
  return waits_for_mutex ? 0 : call.arguments[0];
}

typedef struct {
  int seen, active;
  napi_env env;
  napi_value helpers, others;
} thread_scan;

// Linux lists threads oldest first: the main one, the runner's timer thread, its helpers, and then all the rest.
static void check_thread(int thread, void *data) {
  thread_scan *scan = data;
  int position = scan->seen++;
  if (position < 2) return;  // The timer thread only queues tasks, and the child gets a new one.
  bool is_helper = position < 2 + helper_count;
  uintptr_t address = awaited_address(thread);
  if (is_helper) {
    if (address >= QUEUE_CONDITION && address < QUEUE_CONDITION + sizeof(pthread_cond_t)) return;
  } else {
    // When idle, libuv's thread pool and the inspector's signal thread sleep on static variables in Node's binary.
    if (is_part_of_node((void *)address)) return;
  }
  scan->active++;
  if (scan->env) push_int(scan->env, is_helper ? scan->helpers : scan->others, thread);
}

void list_active_threads(napi_env env, napi_value helpers, napi_value others) {
  thread_scan scan = {.env = env, .helpers = helpers, .others = others};
  each_numbered_entry("/proc/self/task", check_thread, &scan);
}

// On success the task queue stays locked. No helper can then take a task, so the threads stay idle until the fork.
bool hold_threads_if_all_idle(void) {
  if (pthread_mutex_trylock(QUEUE_LOCK) != 0) return false;
  thread_scan scan = {0};
  each_numbered_entry("/proc/self/task", check_thread, &scan);
  if (scan.active == 0 && scan.seen >= 2 + helper_count) return true;
  release_threads();
  return false;
}

void release_threads(void) { pthread_mutex_unlock(QUEUE_LOCK); }

// The descriptors of the timer thread's event loop. They are known only if this file started that thread.
enum { MAX_LOOP_DESCRIPTORS = 8 };
static int loop_descriptors[MAX_LOOP_DESCRIPTORS], loop_descriptor_count;

void close_timer_thread_descriptors(void) {
  while (loop_descriptor_count > 0) close(loop_descriptors[--loop_descriptor_count]);
}

static bool is_open(int descriptor) { return fcntl(descriptor, F_GETFD) >= 0; }

// Starts new helper threads in the child. The runner is constructed over the old one, so pointers to it stay valid.
void restart_helper_threads(void) {
  // The kernel always gives out the lowest unused numbers, and no other thread is running.
  int unused[MAX_LOOP_DESCRIPTORS];
  for (int count = 0, number = 0; count < MAX_LOOP_DESCRIPTORS; number++)
    if (!is_open(number)) unused[count++] = number;
  construct_runner((void *)runner, helper_count, 0);
  // The constructor has waited for the timer thread to set up its loop.
  for (int i = 0; i < MAX_LOOP_DESCRIPTORS; i++)
    if (is_open(unused[i])) loop_descriptors[loop_descriptor_count++] = unused[i];
}
