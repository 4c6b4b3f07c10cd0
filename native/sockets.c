// Unix sockets: creating them, passing file descriptors over them, and killing a process when one closes.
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

JS_FUNCTION(has_input) {
  char byte;
  return bool_value(env, recv(int_argument(env, info, 0), &byte, 1, MSG_PEEK | MSG_DONTWAIT) > 0);
}

JS_FUNCTION(copy_descriptor) {
  int copy = fcntl(int_argument(env, info, 0), F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  return copy < 0 ? throw_errno(env, "fcntl") : int_value(env, copy);
}

// Makes a descriptor this process's stdout or stderr. It is set to blocking mode, as in a freshly started process.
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

JS_FUNCTION(send_byte) {
  char byte = (char)int_argument(env, info, 1);
  send(int_argument(env, info, 0), &byte, 1, MSG_DONTWAIT | MSG_NOSIGNAL);
  return NULL;
}

// A message that passes descriptors. It also carries one byte of data, which separates it from the next message.
typedef struct {
  char byte;
  struct iovec data;
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(MAX_DESCRIPTORS * sizeof(int))];
  struct msghdr message;
} fd_message;

static void init_message(fd_message *packet, size_t count) {
  memset(packet, 0, sizeof *packet);
  packet->data = (struct iovec){&packet->byte, 1};
  packet->message.msg_iov = &packet->data;
  packet->message.msg_iovlen = 1;
  packet->message.msg_control = packet->control;
  packet->message.msg_controllen = CMSG_SPACE(count * sizeof(int));
}

JS_FUNCTION(send_descriptors) {
  fd_list list;
  if (!list_argument(env, info, 1, &list)) return errno = EINVAL, throw_errno(env, "sendmsg");
  size_t bytes = list.count * sizeof(int);
  fd_message packet;
  init_message(&packet, list.count);
  struct cmsghdr *header = (struct cmsghdr *)packet.control;
  *header = (struct cmsghdr){.cmsg_len = CMSG_LEN(bytes), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
  memcpy(CMSG_DATA(header), list.items, bytes);
  if (sendmsg(int_argument(env, info, 0), &packet.message, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
    return throw_errno(env, "sendmsg");
  return NULL;
}

JS_FUNCTION(receive_descriptors) {
  fd_message packet;
  init_message(&packet, MAX_DESCRIPTORS);
  if (recvmsg(int_argument(env, info, 0), &packet.message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0)
    return throw_errno(env, "recvmsg");
  struct cmsghdr *header = CMSG_FIRSTHDR(&packet.message);
  size_t count = header ? (header->cmsg_len - CMSG_LEN(0)) / sizeof(int) : 0;
  bool is_short = count == 0 || packet.message.msg_flags & MSG_CTRUNC;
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

// Makes the kernel send SIGKILL to a process group on any event on the socket. The parent never writes to a lifeline,
// so the only event is its end closing. Unlike PR_SET_PDEATHSIG, this lets a worker outlive its template.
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
