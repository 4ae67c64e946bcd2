/* The binary of an exported FMU. It starts the installed cosim as a child, and passes every call on to it.
 * It uses no C library on Windows, so that it builds in seconds and needs nothing beside it. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { OK, WARNING, DISCARD, ERROR };

/* Bytes that grow, with a zero after the last. A saved state is one of these. */
typedef struct {
    char *data;
    size_t size, room;
    bool failed;
} Bytes;

typedef struct {
    intptr_t process, to, from;
} Child;

typedef struct Link {
    Child child;
    bool alive, logging;
    Bytes name, answer;
    void (*log)(struct Link *, int status, const char *category, const char *text);
    void *logger, *environment; /* The host's. */
} Link;

/* posix.c or windows.c */
void *reallocate(void *memory, size_t size);
void release(void *memory);
void read_variable(const char *name, Bytes *value);
void read_file(const char *path, Bytes *content);
bool start_child(Child *child, const char *const *words);
bool send_all(Child *child, const void *data, size_t size);
size_t receive_some(Child *child, void *data, size_t size);
void end_child(Child *child);

/* link.c */
void append(Bytes *bytes, const void *data, size_t size);
void append_text(Bytes *bytes, const char *text);
Link *open_link(Link host, const char *name, const char *token, const char *resources);
void close_link(Link *link);
int refuse(Link *link, const char *function);
int ask(Link *link, const char *verb, double first, double second);
int get_reals(Link *link, const uint32_t *references, size_t count, double *values);
int set_reals(Link *link, const uint32_t *references, size_t count, const double *values);
int get_state(Link *link, Bytes **state);
int set_state(Link *link, const Bytes *state);
int free_state(Bytes **state);
int serialize_state(Link *link, const Bytes *state, char *data, size_t size);
int deserialize_state(Link *link, const char *data, size_t size, Bytes **state);

/* In the 64-bit conventions, a function need not declare the arguments that it does not use. */
#define UNSUPPORTED(name) \
    EXPORT int name(Link *link) { return refuse(link, #name); }
#define NO_VARIABLES(name) \
    EXPORT int name(Link *link, const uint32_t *references, size_t count) { return count ? refuse(link, #name) : OK; }
