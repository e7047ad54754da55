/* Starting the solver's process, and exchanging messages with it.
 *
 * A child process, and not an embedded interpreter, leaves the program's signal handlers, floating-point traps, BLAS
 * and MPI alone, and needs no shared library of Python.
 */
#define _GNU_SOURCE
#include "channel.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lrhb.h"

#ifndef MSG_NOSIGNAL /* macOS has SO_NOSIGPIPE instead */
#define MSG_NOSIGNAL 0
#endif

enum { MOST_ARGUMENTS = 16, LARGEST_TRANSFER = 1 << 30 };

/* The command, as strings one after another. `lrhb flags` writes it into its copy of the library. */
__attribute__((visibility("hidden"))) char lrhb_command_[16384] = "@LRHB_COMMAND@";

static const char GREETING[] = "\nlrhb is ready\n";

extern char **environ;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static int channel = -1;
static pid_t child;
static _Thread_local char message[ERROR_SIZE];

/* Before a message's fields. `code` is the operation, or the status of a reply, which has a message and output first. */
struct header {
    int64_t code, handle, sizes[2 + MOST_FIELDS];
};

const char *lrhb_error(void) { return message; }

int lrhb_fail_(int code, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return code;
}

struct field lrhb_folder_(char *buffer, size_t size) {
    return (struct field){buffer, getcwd(buffer, size) ? strlen(buffer) : 0};
}

/* Starting */

static void before_fork(void) { pthread_mutex_lock(&lock); }
static void after_fork(void) { pthread_mutex_unlock(&lock); }

/* A forked program must not read its parent's replies, so it starts a solver of its own. */
static void in_fork(void) {
    if (channel >= 0) close(channel);
    channel = -1;
    after_fork();
}

static void watch_forks(void) { pthread_atfork(before_fork, after_fork, in_fork); }

/* The child ends when it finds the channel closed. */
static void hang_up(void) {
    close(channel);
    channel = -1;
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR) continue;
}

/* The child's standard input and error are the socket. It is deaf to signals, so a program that catches one can save. */
static int spawn(char **arguments, int socket) {
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t all;
    sigfillset(&all);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, socket, 0);
    posix_spawn_file_actions_adddup2(&actions, socket, 2);
    posix_spawn_file_actions_addopen(&actions, 1, "/dev/null", O_WRONLY, 0);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    int error = posix_spawnp(&child, arguments[0], &actions, &attributes, arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

/* Anything before the greeting is Python's own output, whose last line says why it could not start. */
static int await_greeting(const char *python) {
    char text[4096] = "";
    size_t size = 0, length = sizeof GREETING - 1;
    while (size < length || memcmp(text + size - length, GREETING, length) != 0) {
        if (size > sizeof text / 2) {
            memmove(text, text + size - sizeof text / 4, sizeof text / 4);
            size = sizeof text / 4;
        }
        ssize_t count = read(channel, text + size, sizeof text / 4);
        if (count < 0 && errno == EINTR) continue;
        if (count <= 0) {
            hang_up();
            while (size > 0 && text[size - 1] == '\n') size--;
            text[size] = 0;
            const char *line = strrchr(text, '\n');
            return lrhb_fail_(LRHB_NO_SOLVER, "%s could not start lrhb: %s. Install lrhb for that Python, or link again "
                              "with the flags of an installation that works", python, line ? line + 1 : text);
        }
        size += (size_t)count;
    }
    return LRHB_OK;
}

/* Out of the way of the standard streams, which the program may have closed, and not inherited by its other children. */
static int moved(int descriptor) {
    int higher = fcntl(descriptor, F_DUPFD_CLOEXEC, 3);
    close(descriptor);
    return higher;
}

static int start(void) {
    char *arguments[MOST_ARGUMENTS + 1] = {0}, *chosen = getenv("LRHB_PYTHON");
    int ends[2], count = 0;
    if (lrhb_command_[0] == '@')
        return lrhb_fail_(LRHB_NO_SOLVER, "this library does not know where Python is: link with $(lrhb flags)");
    for (char *word = lrhb_command_; *word && count < MOST_ARGUMENTS; word += strlen(word) + 1) arguments[count++] = word;
    if (chosen && *chosen) arguments[0] = chosen;
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0)
        return lrhb_fail_(LRHB_NO_SOLVER, "a socket to the solver could not be opened: %s", strerror(errno));
    int own = moved(ends[0]), other = moved(ends[1]), error = spawn(arguments, other);
    close(other);
    if (error) {
        close(own);
        return lrhb_fail_(LRHB_NO_SOLVER, "%s could not be run: %s. Link again with $(lrhb flags), or set LRHB_PYTHON to a "
                          "Python that has lrhb", arguments[0], strerror(error));
    }
#ifdef SO_NOSIGPIPE
    setsockopt(own, SOL_SOCKET, SO_NOSIGPIPE, &(int){1}, sizeof(int));
#endif
    channel = own;
    return await_greeting(arguments[0]);
}

/* Messages */

/* All of the parts, in or out. Returns whether that succeeded. */
static int transfer(struct iovec *parts, int count, int is_out) {
    for (;;) {
        for (; count > 0 && parts->iov_len == 0; count--) parts++;
        if (count == 0) return 1;
        struct iovec piece = {parts->iov_base, LARGEST_TRANSFER};
        struct msghdr all = {.msg_iov = parts, .msg_iovlen = count};
        if (parts->iov_len > LARGEST_TRANSFER) all = (struct msghdr){.msg_iov = &piece, .msg_iovlen = 1};
        ssize_t done = is_out ? sendmsg(channel, &all, MSG_NOSIGNAL) : recvmsg(channel, &all, 0);
        if (done < 0 && errno == EINTR) continue;
        if (done <= 0) return 0;
        for (struct iovec *part = parts; done > 0; part++) {
            size_t share = (size_t)done < part->iov_len ? (size_t)done : part->iov_len;
            *part = (struct iovec){(char *)part->iov_base + share, part->iov_len - share};
            done -= (ssize_t)share;
        }
    }
}

/* gfortran buffers its own output, which must come first. */
#if defined(__ELF__)
extern void _gfortran_flush_i4(int32_t *unit) __attribute__((weak));
#else
static void (*const _gfortran_flush_i4)(int32_t *) = NULL;
#endif

static void show(const char *text, size_t size) {
    if (_gfortran_flush_i4) _gfortran_flush_i4(&(int32_t){6});
    fwrite(text, 1, size, stdout);
    fflush(stdout);
}

/* Returns the reply's code, or -1 if the channel has broken. */
static int exchange(struct header header, const struct field *request, const struct field *reply) {
    struct iovec parts[2 + MOST_FIELDS] = {{&header, sizeof header}};
    for (int i = 0; i < MOST_FIELDS; i++) {
        header.sizes[2 + i] = request[i].data ? (int64_t)request[i].size : 0;
        parts[1 + i] = (struct iovec){(void *)request[i].data, (size_t)header.sizes[2 + i]};
    }
    if (!transfer(parts, 1 + MOST_FIELDS, 1) || !transfer(&(struct iovec){&header, sizeof header}, 1, 0)) return -1;
    size_t sizes[2 + MOST_FIELDS], unwanted = 0;
    for (int i = 0; i < 2 + MOST_FIELDS; i++) {
        sizes[i] = (size_t)header.sizes[i];
        if (i < 2 || !reply[i - 2].data) unwanted += sizes[i];
        else if (sizes[i] > reply[i - 2].size) return -1;
    }
    char *spare = malloc(unwanted + 1), *next = spare;
    if (!spare) return -1;
    for (int i = 0; i < 2 + MOST_FIELDS; i++) {
        int is_wanted = i >= 2 && reply[i - 2].data;
        parts[i] = (struct iovec){is_wanted ? (void *)reply[i - 2].data : next, sizes[i]};
        next += is_wanted ? 0 : sizes[i];
    }
    int is_whole = transfer(parts, 2 + MOST_FIELDS, 0);
    if (is_whole && sizes[0]) lrhb_fail_(0, "%.*s", (int)(sizes[0] < ERROR_SIZE ? sizes[0] : ERROR_SIZE), spare);
    if (is_whole && sizes[1]) show(spare + sizes[0], sizes[1]);
    free(spare);
    return is_whole ? (int)header.code : -1;
}

int lrhb_call_(enum operation operation, int64_t handle, const struct field *request, const struct field *reply) {
    int before = errno;
    pthread_once(&once, watch_forks);
    pthread_mutex_lock(&lock);
    int code = channel < 0 ? start() : LRHB_OK;
    if (code == LRHB_OK) code = exchange((struct header){operation, handle, {0}}, request, reply);
    if (code < 0) {
        hang_up();
        code = lrhb_fail_(LRHB_NO_SOLVER, "the solver's process has ended, perhaps for lack of memory, and its runs are lost");
    }
    pthread_mutex_unlock(&lock);
    errno = before;
    return code;
}
