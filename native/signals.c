// Handles the signals that stop a service, which a supervisor may send to all of the service's processes at once. A
// template or worker reports such a signal to the parent instead of dying, and the parent records when it received one
// itself. The parent compares the two times in src/process/stop-signals.ts.
#include "addon.h"

#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

static struct {
  // `fatal` is the action that report_or_die replaced. `forward` is the handler that note_and_forward wraps.
  struct sigaction fatal;
  void (*forward)(int);
  // When the signal last arrived, on the monotonic clock. 0 if it never has.
  _Atomic int64_t received_at_ms;
  // The pid of a forked child that received the signal before it had set its own lifeline, and has yet to report it.
  _Atomic pid_t unreported_in;
} signals[NSIG];

static _Atomic pid_t parent_pid, lifeline_owner;
static _Atomic int lifeline;

static void note_arrival(int number) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  signals[number].received_at_ms = (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

// Writes eight bytes to the lifeline: the signal's number, then its arrival time as seven little-endian bytes.
static void report(int number) {
  uint64_t time = (uint64_t)signals[number].received_at_ms;
  uint8_t record[8] = {(uint8_t)number};
  for (size_t i = 1; i < sizeof record; i++, time >>= 8) record[i] = (uint8_t)time;
  send(lifeline, record, sizeof record, MSG_DONTWAIT | MSG_NOSIGNAL);
}

// A signal from this process or the parent is fatal as usual, and any other is reported. The handler does not need the
// event loop, so it also works during a synchronous job.
static void report_or_die(int number, siginfo_t *sender, void *context) {
  (void)context;
  int error = errno;
  if (sender->si_pid == getpid() || sender->si_pid == parent_pid) {
    sigaction(number, &signals[number].fatal, NULL);
    raise(number);  // Delivered when this handler returns.
  } else {
    note_arrival(number);
    if (sender->si_code == SI_KERNEL) pass_on_terminal_signal(number);
    if (lifeline_owner == getpid()) report(number);
    else signals[number].unreported_in = getpid();
  }
  errno = error;
}

static void note_and_forward(int number, siginfo_t *sender, void *context) {
  (void)sender, (void)context;
  note_arrival(number);
  signals[number].forward(number);
}

static void install(int number, void (*handler)(int, siginfo_t *, void *)) {
  struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | SA_RESTART};
  sigfillset(&action.sa_mask);
  sigaction(number, &action, NULL);
}

// Node's own handler of SIGTERM and SIGINT counts as fatal: it runs once, restores the terminal and re-raises the
// signal.
static bool is_fatal(const struct sigaction *action) {
  return action->sa_handler == SIG_DFL || action->sa_flags & SA_RESETHAND;
}

// Reads the current action of the signal in the first argument. Returns the signal's number, or 0 if it is invalid.
static int read_action(napi_env env, napi_callback_info info, struct sigaction *action) {
  int number = int_argument(env, info, 0);
  return number > 0 && number < NSIG && sigaction(number, NULL, action) == 0 ? number : 0;
}

JS_FUNCTION(defer_signal) {
  struct sigaction current;
  int number = read_action(env, info, &current);
  if (!number) return NULL;
  lifeline = int_argument(env, info, 1);
  parent_pid = int_argument(env, info, 2);
  lifeline_owner = getpid();
  if (atomic_exchange(&signals[number].unreported_in, 0) == getpid()) report(number);
  if (!is_fatal(&current)) return NULL;
  signals[number].fatal = current;
  install(number, report_or_die);
  return NULL;
}

JS_FUNCTION(stop_deferring_signal) {
  struct sigaction current;
  int number = read_action(env, info, &current);
  if (number && current.sa_sigaction == report_or_die) sigaction(number, &signals[number].fatal, NULL);
  return NULL;
}

// Node unloads an addon when the only thread that uses it ends, which would unmap the code of an installed handler.
static bool stay_loaded(void) {
  Dl_info self;
  return dladdr(signals, &self) && dlopen(self.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

static const char *watch(int number, const struct sigaction *current) {
  if (!number || is_fatal(current)) return "fatal";
  if (current->sa_sigaction == note_and_forward || current->sa_sigaction == report_or_die) return "watched";
  // Only handlers without SA_SIGINFO, such as libuv's, are wrapped. Otherwise two copies of this addon could wrap each
  // other's handler and recurse for ever.
  if (current->sa_flags & SA_SIGINFO || current->sa_handler == SIG_IGN || !stay_loaded()) return "unwatched";
  signals[number].forward = current->sa_handler;
  install(number, note_and_forward);
  return "unwatched";
}

JS_FUNCTION(watch_signal) {
  struct sigaction current;
  int number = read_action(env, info, &current);
  return string_value(env, watch(number, &current));
}

JS_FUNCTION(signal_received_at) {
  struct sigaction current;
  napi_value time;
  napi_create_int64(env, signals[read_action(env, info, &current)].received_at_ms, &time);
  return time;
}
