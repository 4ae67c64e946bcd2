/* The child on Linux: a socket pair is its standard input and output. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "link.h"

enum { PATIENCE_MS = 10000 };

void *reallocate(void *memory, size_t size) { return realloc(memory, size); }

void release(void *memory) { free(memory); }

void read_variable(const char *name, Bytes *value) { append_text(value, getenv(name)); }

void read_file(const char *path, Bytes *content) {
    char text[4096];
    int file = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t size = file < 0 ? 0 : read(file, text, sizeof text);
    if (size > 0) append(content, text, size);
    if (file >= 0) close(file);
}

bool start_child(Child *child, const char *const *words) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) return false;
    int far = fcntl(ends[1], F_DUPFD_CLOEXEC, 3); /* A host may run without standard streams. */
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    for (int stream = 0; stream < 3; stream++) posix_spawn_file_actions_adddup2(&actions, far, stream);
    /* In a group of its own, the child does not get the host's Ctrl-C. Nor does it take over blocked signals. */
    posix_spawnattr_t attributes;
    sigset_t none, all;
    sigemptyset(&none), sigfillset(&all);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    pid_t process;
    int failed = posix_spawnp(&process, words[0], &actions, &attributes, (char *const *)words, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    close(ends[1]), close(far);
    if (failed) return close(ends[0]), false;
    *child = (Child){process, ends[0], ends[0]};
    return true;
}

bool send_all(Child *child, const void *data, size_t size) {
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(child->to, (const char *)data + done, size - done, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR) return false;
        if (sent > 0) done += sent;
    }
    return true;
}

size_t receive_some(Child *child, void *data, size_t size) {
    ssize_t got;
    while ((got = recv(child->from, data, size, 0)) < 0 && errno == EINTR) continue;
    return got < 0 ? 0 : got;
}

/* The child leaves when its input ends, as it also does if the host dies. */
void end_child(Child *child) {
    shutdown(child->to, SHUT_RDWR);
    close(child->to);
    int waited = 0;
    while (waitpid(child->process, NULL, WNOHANG) == 0) {
        if (++waited == PATIENCE_MS) kill(child->process, SIGKILL);
        nanosleep(&(struct timespec){0, 1000000}, NULL);
    }
    child->process = 0;
}
