/* Calls to the solver, which runs in a child process. lrhb/_link/wire.py is the other end.
 *
 * A program keeps the copy of this code that it was linked with, so the messages may be extended but never changed.
 * Nothing here computes with floating-point numbers, which might be trapped.
 */
#ifndef LRHB_CHANNEL_H
#define LRHB_CHANNEL_H

#include <stddef.h>
#include <stdint.h>

enum { MOST_FIELDS = 14, ERROR_SIZE = 1024 };

enum operation { SETULB = 1, CREATE, SET_NUMBER, SET_TEXT, SET_VECTOR, SET_LINEAR, SET_NONLINEAR, ASK, TELL, RESULT, SAVE,
                 LOAD, DESTROY };

/* Bytes to send, or room for those of a reply. NULL stands for none, and the reply may leave any field empty. */
struct field {
    const void *data;
    size_t size;
};

#define FIELDS(...) (struct field[MOST_FIELDS]){__VA_ARGS__}

/* Returns one of the codes of lrhb.h, or RESEND. */
int lrhb_call_(enum operation operation, int64_t handle, const struct field *request, const struct field *reply);
enum { RESEND = 100 };

/* Sets this thread's message, and returns the code. */
int lrhb_fail_(int code, const char *format, ...);

/* The working directory, for relative paths. It is empty if that is unknown. */
struct field lrhb_folder_(char *buffer, size_t size);

#endif
