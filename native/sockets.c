// Unix sockets: making them, passing descriptors over them, and tying a process's life to one.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

JS_FUNCTION(socket_pair) {
  (void)info;
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends) != 0)
    return throw_errno(env, "socketpair");
  napi_value pair = new_array(env);
  push_int(env, pair, ends[0]);
  push_int(env, pair, ends[1]);
  return pair;
}

JS_FUNCTION(copy_descriptor) {
  int copy = fcntl(int_argument(env, info, 0), F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  return copy < 0 ? throw_errno(env, "fcntl") : int_value(env, copy);
}

// Blocking, as a new process's output is.
JS_FUNCTION(move_to_output) {
  int from = int_argument(env, info, 0);
  if (fcntl(from, F_SETFL, 0) != 0 || dup2(from, int_argument(env, info, 1)) < 0) return throw_errno(env, "dup2");
  close(from);
  return NULL;
}

JS_FUNCTION(close_descriptor) {
  close(int_argument(env, info, 0));
  return NULL;
}

// Descriptors travel beside one byte of data, which keeps each parcel apart from the next.
typedef struct {
  char byte;
  struct iovec data;
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(MAX_DESCRIPTORS * sizeof(int))];
  struct msghdr message;
} parcel;

static void wrap(parcel *box, size_t count) {
  memset(box, 0, sizeof *box);
  box->data = (struct iovec){&box->byte, 1};
  box->message.msg_iov = &box->data;
  box->message.msg_iovlen = 1;
  box->message.msg_control = box->control;
  box->message.msg_controllen = CMSG_SPACE(count * sizeof(int));
}

JS_FUNCTION(send_descriptors) {
  fd_list list;
  if (!list_argument(env, info, 1, &list)) return errno = EINVAL, throw_errno(env, "sendmsg");
  size_t bytes = list.count * sizeof(int);
  parcel box;
  wrap(&box, list.count);
  struct cmsghdr *header = (struct cmsghdr *)box.control;
  *header = (struct cmsghdr){.cmsg_len = CMSG_LEN(bytes), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
  memcpy(CMSG_DATA(header), list.items, bytes);
  if (sendmsg(int_argument(env, info, 0), &box.message, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
    return throw_errno(env, "sendmsg");
  return NULL;
}

JS_FUNCTION(receive_descriptors) {
  parcel box;
  wrap(&box, MAX_DESCRIPTORS);
  if (recvmsg(int_argument(env, info, 0), &box.message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0)
    return throw_errno(env, "recvmsg");
  struct cmsghdr *header = CMSG_FIRSTHDR(&box.message);
  size_t count = header ? (header->cmsg_len - CMSG_LEN(0)) / sizeof(int) : 0;
  bool is_short = count == 0 || box.message.msg_flags & MSG_CTRUNC;
  napi_value list = new_array(env);
  for (size_t i = 0; i < count; i++) {
    int descriptor = ((int *)CMSG_DATA(header))[i];
    if (is_short) close(descriptor);
    else push_int(env, list, descriptor);
  }
  if (is_short) return errno = EMFILE, throw_errno(env, "recvmsg");
  return list;
}

JS_FUNCTION(set_close_on_exec) {
  bool closes = true;
  napi_get_value_bool(env, argument(env, info, 1), &closes);
  fcntl(int_argument(env, info, 0), F_SETFD, closes ? FD_CLOEXEC : 0);
  return NULL;
}

// Has the kernel send SIGKILL to a process group when anything happens on the socket. The parent never writes to it,
// so that is when the parent's end closes. Unlike PR_SET_PDEATHSIG, this lets a worker outlive its template.
bool kill_group_on_close(int lifeline, int group) {
  if (group <= 1) return errno = EINVAL, false;
  if (fcntl(lifeline, F_SETOWN, -group) != 0 || fcntl(lifeline, F_SETSIG, SIGKILL) != 0 ||
      fcntl(lifeline, F_SETFL, fcntl(lifeline, F_GETFL) | O_ASYNC) != 0)
    return false;
  char byte;
  bool is_already_closed = recv(lifeline, &byte, 1, MSG_PEEK | MSG_DONTWAIT) == 0;
  if (is_already_closed) kill(-group, SIGKILL);
  return true;
}

JS_FUNCTION(arm_lifeline) {
  return kill_group_on_close(int_argument(env, info, 0), int_argument(env, info, 1)) ? NULL : throw_errno(env, "fcntl");
}
