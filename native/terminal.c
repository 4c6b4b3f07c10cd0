// Lets a program that a job starts, such as ssh or sudo, ask for a password. A worker's process group is in the
// terminal's background, so the kernel sends it SIGTTIN or SIGTTOU when it reads the terminal or changes its settings.
// On that signal the group takes the foreground, and it gives the foreground back to the parent when the job ends.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

static _Atomic pid_t program_group;
// The pid of the process that last tried to take the foreground, or 0. A forked child can tell that it was not the one.
static _Atomic pid_t asked_in;

static int open_terminal(void) { return open("/dev/tty", O_RDONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC); }

// Returns whether `from` had the foreground, and `to` has it now.
static bool pass_foreground(pid_t from, pid_t to) {
  int terminal = open_terminal();
  if (terminal < 0) return false;
  sigset_t blocked, previous;
  sigemptyset(&blocked);
  sigaddset(&blocked, SIGTTOU);
  pthread_sigmask(SIG_BLOCK, &blocked, &previous);
  bool is_passed = tcgetpgrp(terminal) == from && tcsetpgrp(terminal, to) == 0;
  pthread_sigmask(SIG_SETMASK, &previous, NULL);
  close(terminal);
  return is_passed;
}

// SIGCONT is repeated, because ssh and sudo catch the stop signal and only stop themselves a moment later.
static void continue_group(void) {
  for (int i = 0; i < 5; i++) {
    kill(0, SIGCONT);
    nanosleep(&(struct timespec){.tv_nsec = 10 * 1000 * 1000}, NULL);
  }
  kill(0, SIGCONT);
}

// Ends the group's other processes, as the kernel does with stopped processes that nobody can continue.
static void hang_up_others(void) {
  struct sigaction previous;
  sigaction(SIGHUP, &(struct sigaction){.sa_handler = SIG_IGN}, &previous);
  kill(0, SIGHUP);
  sigaction(SIGHUP, &previous, NULL);
}

static bool is_repeated(void) {
  enum { SOON_NS = 1000 * 1000, TIMES = 100 };
  static int64_t last_ns, count;
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  int64_t ns = (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
  count = ns - last_ns < SOON_NS ? count + 1 : 0;
  last_ns = ns;
  return count >= TIMES;
}

static void on_stop_signal(int number) {
  int error = errno;
  pid_t own = getpgrp();
  // Ctrl-Z (SIGTSTP) at a prompt is undone, since no shell would notice the stopped group and continue it.
  if (number != SIGTSTP) asked_in = getpid();
  if (number != SIGTSTP && !pass_foreground(program_group, own) && !pass_foreground(own, own)) {
    hang_up_others();
    // If the worker itself is reading the terminal, it retries in a tight loop. Ignoring the signal fails the read with
    // EIO.
    if (is_repeated()) signal(number, SIG_IGN);
    kill(0, SIGCONT);
  } else {
    continue_group();
  }
  errno = error;
}

static void catch_stop_signals(void) {
  struct sigaction action = {.sa_handler = on_stop_signal, .sa_flags = SA_RESTART};
  const int numbers[] = {SIGTTIN, SIGTTOU, SIGTSTP};
  for (size_t i = 0; i < 3; i++) sigaction(numbers[i], &action, NULL);
}

JS_FUNCTION(borrow_terminal_on_demand) {
  int terminal = open_terminal();
  if (terminal < 0) return bool_value(env, false);
  close(terminal);
  program_group = getpgid(int_argument(env, info, 0));
  catch_stop_signals();
  return bool_value(env, true);
}

JS_FUNCTION(return_terminal) {
  (void)env, (void)info;
  if (!asked_in || atomic_exchange(&asked_in, 0) != getpid()) return NULL;
  pass_foreground(getpgrp(), program_group);
  catch_stop_signals();
  return NULL;
}

JS_FUNCTION(reclaim_terminal) {
  pass_foreground(int_argument(env, info, 0), getpgrp());
  return NULL;
}

// Safe in a signal handler.
void pass_on_terminal_signal(int number) {
  if (asked_in && pass_foreground(getpgrp(), program_group)) kill(-program_group, number);
}
