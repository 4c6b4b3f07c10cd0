// The file descriptors that a child inherits: which ones make a fork unsafe, and how the child gets its own copy of the
// others.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
  char text[32];
} proc_path;

static proc_path path_of(int descriptor) {
  proc_path path;
  snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", descriptor);
  return path;
}

static int socket_option(int descriptor, int name) {
  int value = 0;
  getsockopt(descriptor, SOL_SOCKET, name, &value, &(socklen_t){sizeof value});
  return value;
}

// Returns all zeros for stdin, stdout and stderr, so that they are ignored: spawned workers share them too.
static struct stat status_of(int descriptor) {
  struct stat status;
  return descriptor > STDERR_FILENO && fstat(descriptor, &status) == 0 ? status : (struct stat){0};
}

static int access_mode(int descriptor) { return fcntl(descriptor, F_GETFL) & O_ACCMODE; }

static bool is_connection(int descriptor) {
  if (socket_option(descriptor, SO_ACCEPTCONN)) return false;
  if (socket_option(descriptor, SO_TYPE) == SOCK_STREAM) return true;
  struct sockaddr_storage peer;
  return getpeername(descriptor, (struct sockaddr *)&peer, &(socklen_t){sizeof peer}) == 0;
}

// Reads what a descriptor refers to: a path, or a text such as "socket:[1234]". Empty if the descriptor is closed.
static void read_target(int descriptor, char *into, size_t capacity) {
  ssize_t length = readlink(path_of(descriptor).text, into, capacity - 1);
  into[length < 0 ? 0 : length] = '\0';
}

JS_FUNCTION(descriptor_target) {
  char target[PATH_MAX];
  read_target(int_argument(env, info, 0), target, sizeof target);
  return string_value(env, target);
}

// The pipes that were open when the template started. They are identified by inode, since descriptor numbers are
// reused.
static struct known_pipe {
  ino_t inode;
  bool has_read_end, has_write_end, is_inherited;
} *pipes;
static size_t pipe_count;

static size_t index_of_pipe(ino_t inode) {
  size_t index = 0;
  while (index < pipe_count && pipes[index].inode != inode) index++;
  return index;
}

static void note_if_pipe(int descriptor, void *data) {
  (void)data;
  struct stat status = status_of(descriptor);
  size_t index = index_of_pipe(status.st_ino);
  if (!S_ISFIFO(status.st_mode)) return;
  char target[8];
  read_target(descriptor, target, sizeof target);
  bool is_inherited = !(fcntl(descriptor, F_GETFD) & FD_CLOEXEC);
  if (!is_inherited && strncmp(target, "pipe:", 5) != 0) return;
  if (index == pipe_count) {
    if (!(pipes = realloc(pipes, ++pipe_count * sizeof *pipes))) abort();
    pipes[index] = (struct known_pipe){.inode = status.st_ino};
  }
  pipes[index].has_read_end |= access_mode(descriptor) == O_RDONLY;
  pipes[index].has_write_end |= access_mode(descriptor) == O_WRONLY;
  pipes[index].is_inherited |= is_inherited;
}

void note_harmless_pipes(void) {
  pipe_count = 0;
  each_numbered_entry("/proc/self/fd", note_if_pipe, NULL);
}

// Two kinds of pipe do not prevent a fork: libuv's signal pipes, which have both ends in this process and are replaced
// in a child; and a pipe that leaked in from whatever started the program, which spawned workers would inherit too. A
// pipe that a preload opened is neither.
static bool is_harmless_pipe(ino_t inode) {
  size_t index = index_of_pipe(inode);
  return index < pipe_count && (pipes[index].is_inherited || (pipes[index].has_read_end && pipes[index].has_write_end));
}

// Workers that shared a readable file or folder would move one another's read position, so each reopens it. Write-only
// files stay shared, so that workers write after one another's lines instead of over them.
static bool needs_reopening(int descriptor, mode_t mode) {
  return (S_ISREG(mode) || S_ISDIR(mode)) && access_mode(descriptor) != O_WRONLY;
}

// Checks permissions instead of trying to open the file, because closing a second descriptor of a file would release
// this process's locks on it.
static bool may_reopen(int descriptor) {
  int wanted = access_mode(descriptor) == O_RDWR ? R_OK | W_OK : R_OK;
  return faccessat(AT_FDCWD, path_of(descriptor).text, wanted, AT_EACCESS) == 0 || errno == ENOENT;
}

typedef struct {
  napi_env env;
  napi_value connections, unreadable_files;
} listing;

static void list_if_shared(int descriptor, void *data) {
  listing *list = data;
  struct stat status = status_of(descriptor);
  bool is_shared_pipe = S_ISFIFO(status.st_mode) && !is_harmless_pipe(status.st_ino);
  if (is_shared_pipe || (S_ISSOCK(status.st_mode) && is_connection(descriptor)))
    push_int(list->env, list->connections, descriptor);
  else if (needs_reopening(descriptor, status.st_mode) && !may_reopen(descriptor))
    push_int(list->env, list->unreadable_files, descriptor);
}

void list_shared_descriptors(napi_env env, napi_value connections, napi_value unreadable_files) {
  each_numbered_entry("/proc/self/fd", list_if_shared, &(listing){env, connections, unreadable_files});
}

typedef struct {
  napi_env env;
  napi_value descriptors;
} file_listing;

static void list_if_writable(int descriptor, void *data) {
  file_listing *list = data;
  if (S_ISREG(status_of(descriptor).st_mode) && access_mode(descriptor) != O_RDONLY)
    push_int(list->env, list->descriptors, descriptor);
}

JS_FUNCTION(writable_files) {
  (void)info;
  file_listing list = {env, new_array(env)};
  return each_numbered_entry("/proc/self/fd", list_if_writable, &list) ? list.descriptors : throw_errno(env, "opendir");
}

// Unlike dup, this gives the file a position and locks of its own.
int open_again(int descriptor, int flags) { return open(path_of(descriptor).text, flags | O_CLOEXEC); }

static int reopen(int descriptor) {
  int flags = fcntl(descriptor, F_GETFL) & (O_ACCMODE | O_APPEND | O_NONBLOCK | O_SYNC | O_DIRECT);
  int file = open_again(descriptor, flags);
  if (file >= 0) lseek(file, lseek(descriptor, 0, SEEK_CUR), SEEK_SET);
  return file;
}

// A listening socket is replaced by an eventfd that is never readable, so the child accepts no connections. A datagram
// socket is replaced by a new one, which can still send and receives only the replies to its own messages.
static int replacement_socket(int descriptor) {
  if (socket_option(descriptor, SO_ACCEPTCONN)) return eventfd(0, EFD_NONBLOCK);
  int kind = socket_option(descriptor, SO_TYPE) | SOCK_NONBLOCK;
  return socket(socket_option(descriptor, SO_DOMAIN), kind, socket_option(descriptor, SO_PROTOCOL));
}

// Keeps the descriptor's number, so that code which holds the number goes on working. Returns an errno, or 0.
static int replace(int descriptor, int replacement) {
  int error = replacement < 0 || dup3(replacement, descriptor, O_CLOEXEC) < 0 ? errno : 0;
  if (replacement >= 0) close(replacement);
  return error;
}

JS_FUNCTION(replace_descriptor) {
  errno = replace(int_argument(env, info, 0), int_argument(env, info, 1));
  return errno ? throw_errno(env, "dup3") : NULL;
}

JS_FUNCTION(stop_listening) {
  int descriptor = int_argument(env, info, 0);
  if (!S_ISSOCK(status_of(descriptor).st_mode)) return NULL;
  errno = replace(descriptor, replacement_socket(descriptor));
  return errno ? throw_errno(env, "dup3") : NULL;
}

typedef struct {
  const fd_list *kept;
  int error;
} separation;

static void separate_descriptor(int descriptor, void *data) {
  separation *work = data;
  for (uint32_t i = 0; i < work->kept->count; i++)
    if (work->kept->items[i] == descriptor) return;
  mode_t mode = status_of(descriptor).st_mode;
  int replacement;
  if (needs_reopening(descriptor, mode)) replacement = reopen(descriptor);
  else if (S_ISSOCK(mode) && !is_connection(descriptor)) replacement = replacement_socket(descriptor);
  else return;
  int error = replace(descriptor, replacement);
  if (error) work->error = error;
}

int separate_descriptors(const fd_list *kept) {
  separation work = {kept, 0};
  return each_numbered_entry("/proc/self/fd", separate_descriptor, &work) ? work.error : errno;
}
