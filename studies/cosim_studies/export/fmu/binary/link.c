/* Finds cosim, and speaks to it. server.py is the other end, and describes the messages. */
#include "link.h"

static const char GREETING[] = "\n<uws-cosim fmu 1>\n";
static const char VARIABLE[] = "COSIM_PYTHON";
enum { LONGEST_PREAMBLE = 1 << 20, LONGEST_EXCUSE = 300 };

typedef struct {
    char verb[16];
    double first, second;
    uint64_t size;
} Request;

typedef struct {
    uint64_t status, log_size, data_size;
} Reply;

static void copy(void *to, const void *from, size_t size) {
    for (size_t at = 0; at < size; at++) ((char *)to)[at] = ((const char *)from)[at];
}

static size_t length(const char *text) {
    size_t size = 0;
    while (text && text[size]) size++;
    return size;
}

static bool reserve(Bytes *bytes, size_t more) {
    if (bytes->size + more >= bytes->room) {
        size_t room = 2 * (bytes->size + more) + 64;
        char *data = reallocate(bytes->data, room);
        if (!data) return !(bytes->failed = true);
        bytes->data = data, bytes->room = room;
    }
    return true;
}

void append(Bytes *bytes, const void *data, size_t size) {
    if (!reserve(bytes, size)) return;
    copy(bytes->data + bytes->size, data, size);
    bytes->data[bytes->size += size] = 0;
}

void append_text(Bytes *bytes, const char *text) { append(bytes, text, length(text)); }

static void trim(Bytes *text) {
    while (text->size && (unsigned char)text->data[text->size - 1] <= ' ') text->data[--text->size] = 0;
}

static int say(Link *link, int status, const char *text) {
    const char *category = status == OK ? "logAll" : status == WARNING ? "logStatusWarning" : "logStatusError";
    if (link && link->logger && text && (status != OK || link->logging)) link->log(link, status, category, text);
    return status;
}

int refuse(Link *link, const char *function) {
    Bytes text = {0};
    append_text(&text, function);
    append_text(&text, " is not offered by this FMU, which is for Co-Simulation and has only real variables");
    say(link, ERROR, text.data);
    release(text.data);
    return ERROR;
}

static bool receive_all(Child *child, void *data, size_t size) {
    for (size_t done = 0, got; done < size; done += got)
        if (!(got = receive_some(child, (char *)data + done, size - done))) return false;
    return true;
}

/* The reply's data stay at the start of link->answer. */
static int exchange(Link *link, Request request, const Bytes *payload) {
    Reply reply;
    if (!link) return ERROR;
    if (payload && payload->failed) return say(link, ERROR, "there is not enough memory");
    request.size = payload ? payload->size : 0;
    link->answer.size = 0;
    link->alive = link->alive && send_all(&link->child, &request, sizeof request) &&
                  (!request.size || send_all(&link->child, payload->data, payload->size)) &&
                  receive_all(&link->child, &reply, sizeof reply) &&
                  reserve(&link->answer, reply.data_size + reply.log_size) &&
                  receive_all(&link->child, link->answer.data, reply.data_size + reply.log_size);
    if (!link->alive) return say(link, ERROR, "the cosim process behind this FMU has ended");
    link->answer.size = reply.data_size;
    const char *line = link->answer.data + reply.data_size, *end = line + reply.log_size;
    for (; line < end; line += length(line) + 1) say(link, line[0] - '0', line + 1);
    return (int)reply.status;
}

static Request request(const char *verb) {
    Request made = {0};
    copy(made.verb, verb, length(verb));
    return made;
}

static int ask_with(Link *link, const char *verb, const void *one, size_t size, const void *other, size_t more) {
    Bytes payload = {0};
    append(&payload, one, size);
    append(&payload, other, more);
    int status = exchange(link, request(verb), &payload);
    release(payload.data);
    return status;
}

int ask(Link *link, const char *verb, double first, double second) {
    Request made = request(verb);
    made.first = first, made.second = second;
    return exchange(link, made, NULL);
}

/* Whatever a program prints before it greets, or instead, says why it is not the right one. */
static bool greets(Child *child, Bytes *printed) {
    size_t matched = 0;
    for (char next; printed->size < LONGEST_PREAMBLE && receive_some(child, &next, 1);) {
        append(printed, &next, 1);
        matched = next == GREETING[matched] ? matched + 1 : next == GREETING[0];
        if (matched == sizeof GREETING - 1) return true;
    }
    return false;
}

static bool try_program(Link *link, Bytes *tried, const char *origin, const char *program, bool is_python,
                        const char *resources) {
    Bytes home = {0}, printed = {0};
    read_variable("PYTHONHOME", &home); /* That is the host's own Python, so -E hides it. */
    const char *python[] = {program, home.size ? "-EP" : "-P", "-m", "cosim_master", "serve-fmu", resources, NULL};
    const char *command[] = {program, "serve-fmu", resources, NULL};
    bool started = length(program) && start_child(&link->child, is_python ? python : command);
    link->alive = started && greets(&link->child, &printed);
    if (started && !link->alive) end_child(&link->child);
    trim(&printed);
    size_t last = printed.size;
    while (last && printed.data[last - 1] != '\n' && printed.size - last < LONGEST_EXCUSE) last--;
    const char *outcome = !length(program) ? "not given" : !started ? "cannot be started" : link->alive ? "runs it"
                          : printed.size ? printed.data + last : "ended without a word";
    const char *parts[] = {tried->size ? "; " : "", origin, length(program) ? " " : "", program, ": ", outcome};
    for (size_t at = 0; at < sizeof parts / sizeof *parts; at++) append_text(tried, parts[at]);
    release(home.data), release(printed.data);
    return link->alive;
}

static void find_cosim(Link *link, const char *resources) {
    Bytes chosen = {0}, file = {0}, exporter = {0}, tried = {0}, text = {0};
    read_variable(VARIABLE, &chosen);
    append_text(&file, resources), append_text(&file, "/python.txt");
    if (!file.failed) read_file(file.data, &exporter);
    trim(&exporter);
    bool as_chosen = try_program(link, &tried, VARIABLE, chosen.data, true, resources);
    if (!(as_chosen || try_program(link, &tried, "the exporting Python", exporter.data, true, resources) ||
          try_program(link, &tried, "on PATH,", "cosim", false, resources) ||
          try_program(link, &tried, "on PATH,", "python3", true, resources) ||
          try_program(link, &tried, "on PATH,", "python", true, resources)))
        append_text(&text, "This FMU needs uws-cosim. Install it, and set COSIM_PYTHON to its Python. ");
    append_text(&text, "Tried "), append_text(&text, tried.data);
    say(link, !link->alive ? ERROR : chosen.size && !as_chosen ? WARNING : OK, text.data);
    release(chosen.data), release(file.data), release(exporter.data), release(tried.data), release(text.data);
}

Link *open_link(Link host, const char *name, const char *token, const char *resources) {
    Link *link = reallocate(NULL, sizeof *link);
    if (!link) return NULL;
    copy(link, &host, sizeof host);
    append_text(&link->name, name);
    if (length(resources)) find_cosim(link, resources);
    else say(link, ERROR, "the host gave no folder for the FMU's resources");
    if (link->alive && ask_with(link, "instantiate", token, length(token), NULL, 0) == OK) return link;
    close_link(link);
    return NULL;
}

void close_link(Link *link) {
    if (!link) return;
    if (link->child.process) end_child(&link->child);
    release(link->name.data), release(link->answer.data), release(link);
}

int get_reals(Link *link, const uint32_t *references, size_t count, double *values) {
    int status = count ? ask_with(link, "get", references, count * sizeof *references, NULL, 0) : OK;
    if (count && status == OK) copy(values, link->answer.data, count * sizeof *values);
    return status;
}

int set_reals(Link *link, const uint32_t *references, size_t count, const double *values) {
    return count ? ask_with(link, "set", values, count * sizeof *values, references, count * sizeof *references) : OK;
}

static int keep_state(Link *link, const char *data, size_t size, Bytes **state) {
    if (!*state && (*state = reallocate(NULL, sizeof **state))) **state = (Bytes){0};
    if (*state) (*state)->size = 0, append(*state, data, size);
    return *state && !(*state)->failed ? OK : say(link, ERROR, "there is not enough memory");
}

int get_state(Link *link, Bytes **state) {
    int status = ask(link, "get_state", 0, 0);
    return status == OK ? keep_state(link, link->answer.data, link->answer.size, state) : status;
}

int set_state(Link *link, const Bytes *state) {
    return state ? exchange(link, request("set_state"), state) : say(link, ERROR, "the state is a null pointer");
}

int free_state(Bytes **state) {
    if (state && *state) release((*state)->data), release(*state), *state = NULL;
    return OK;
}

int serialize_state(Link *link, const Bytes *state, char *data, size_t size) {
    if (!state || size < state->size) return say(link, ERROR, "the room for the state is too small");
    copy(data, state->data, state->size);
    return OK;
}

int deserialize_state(Link *link, const char *data, size_t size, Bytes **state) {
    *state = NULL;
    return keep_state(link, data, size, state);
}
