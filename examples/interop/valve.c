/* The town's rule as a unit in C: half open while the tank has room, fully open when it is nearly full.
 *
 *     cc -o valve valve.c -lzmq
 *     cosim check-unit ./valve --range level=0:6
 *
 * It assumes a little-endian machine. The protocol is in docs/reference/wire.md.
 */
#include <stdio.h>
#include <zmq.h>

#include "pack.h"

static double full = 4.5, hysteresis = 0.3;           /* Parameters, in m. */
static struct { double holding, switches; } state;    /* All that one step hands to the next. */

static double decide(double level) {
    int holding = level < full + state.holding * hysteresis;
    state.switches += holding != state.holding;
    state.holding = holding;
    return holding ? 0.5 : 1.0;
}

/* Opens a message that has so many keys beside "is". */
static void begin(Buffer *b, const char *kind, int keys) {
    put_map(b, keys + 1);
    put_text(b, "is"), put_text(b, kind);
}

static void fail(Buffer *b, const char *kind, const char *cause) {
    begin(b, "failure", 3);
    put_text(b, "unit"), put_text(b, "");
    put_text(b, "kind"), put_text(b, kind);
    put_text(b, "cause"), put_text(b, cause);
}

static void give_output(Buffer *b, const char *kind, const double *rows, size_t n) {
    begin(b, kind, 1);
    put_text(b, "outputs"), put_map(b, 1);
    put_text(b, "out"), put_bytes(b, rows, n * sizeof *rows);
}

static void describe(Buffer *b) {
    begin(b, "described", 2);
    put_text(b, "inputs"), put_map(b, 1);
    put_text(b, "level"), put_map(b, 2);
    put_text(b, "unit"), put_text(b, "m");
    put_text(b, "measurement"), put_bool(b, 1);
    put_text(b, "outputs"), put_map(b, 1);
    put_text(b, "out"), put_map(b, 0);
}

static void initialize(Buffer *b, Value call) {
    Head given = head(get(call, "parameters"));
    for (Value key = given.body; given.size--; key = skip(skip(key))) {
        double *parameter = is_text(key, "full") ? &full : is_text(key, "hysteresis") ? &hysteresis : NULL;
        Head value = head(skip(key));
        if (!parameter || value.kind != NUMBER) {
            fail(b, "input", "it takes only full and hysteresis, as bare numbers in m");
            return;
        }
        *parameter = value.number;
    }
    give_output(b, "started", &(double){1.0}, 1);
}

static void step(Buffer *b, Value call) {
    Head levels = head(get(get(call, "inputs"), "level"));
    double *rows = malloc(levels.size);
    if (!rows) abort();
    memcpy(rows, levels.body, levels.size); /* In the message they may not be aligned. */
    size_t n = levels.size / sizeof *rows;
    for (size_t k = 0; k < n; k++) rows[k] = decide(rows[k]);
    give_output(b, "stepped", rows, n);
    free(rows);
}

static void answer(Buffer *b, Value call) {
    Value is = get(call, "is");
    if (is_text(is, "step")) {
        step(b, call);
    } else if (is_text(is, "describe")) {
        describe(b);
    } else if (is_text(is, "initialize")) {
        initialize(b, call);
    } else if (is_text(is, "getstate")) {
        begin(b, "saved", 1);
        put_text(b, "state"), put_bytes(b, &state, sizeof state);
    } else if (is_text(is, "setstate") && head(get(call, "state")).size == sizeof state) {
        memcpy(&state, head(get(call, "state")).body, sizeof state);
        begin(b, "done", 0);
    } else if (is_text(is, "resetcriteria")) {
        state.switches = 0;
        begin(b, "done", 0);
    } else if (is_text(is, "report")) {
        begin(b, "reported", 1);
        put_text(b, "criteria"), put_map(b, 1);
        put_text(b, "switches"), put_map(b, 1);
        put_text(b, "value"), put_float(b, state.switches);
    } else {
        fail(b, "run", "it does not know this call, or this state");
    }
}

int main(void) {
    const char *address = getenv("COSIM_ADDRESS"), *name = getenv("COSIM_NAME");
    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_DEALER);
    if (!address || !name || zmq_connect(socket, address)) {
        fputs("This is a unit for cosim to start. Try: cosim check-unit ./valve\n", stderr);
        return 2;
    }
    Buffer out = {0};
    begin(&out, "hello", 2);
    put_text(&out, "protocol"), put_int(&out, 1);
    put_text(&out, "name"), put_text(&out, name);

    zmq_msg_t in;
    zmq_msg_init(&in);
    zmq_pollitem_t watched[] = {{socket, 0, ZMQ_POLLIN, 0}, {NULL, 0, ZMQ_POLLIN, 0}}; /* And standard input. */
    while (zmq_send(socket, out.data, out.size, 0) >= 0) {
        if (zmq_poll(watched, 2, -1) < 0 || watched[1].revents || zmq_msg_recv(&in, socket, 0) < 0) break;
        Value request = zmq_msg_data(&in);
        if (!is_text(get(request, "is"), "request")) break;
        out.size = 0;
        begin(&out, "reply", 3);
        put_text(&out, "run"), put_int(&out, head(get(request, "run")).number);
        put_text(&out, "number"), put_int(&out, head(get(request, "number")).number);
        put_text(&out, "answers"), put_list(&out, 1);
        answer(&out, head(get(request, "calls")).body);
    }
    return 0;
}
