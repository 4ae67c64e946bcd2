/* The functions of FMI 2 for Co-Simulation. */
#include "link.h"

typedef void (*Logger)(void *environment, const char *name, int status, const char *category, const char *format, ...);
typedef struct {
    Logger logger;
    void *allocate, *free, *step_finished, *environment;
} Callbacks;
enum { CO_SIMULATION = 1 };

static void tell_host(Link *link, int status, const char *category, const char *text) {
    ((Logger)link->logger)(link->environment, link->name.data, status, category, "%s", text);
}

static bool skip(const char **text, const char *prefix) {
    size_t at = 0;
    while (prefix[at] && (*text)[at] == prefix[at]) at++;
    return !prefix[at] && (*text += at);
}

static int digit(char sign) {
    int letter = (sign | 32) - 'a';
    return sign >= '0' && sign <= '9' ? sign - '0' : letter >= 0 && letter < 6 ? 10 + letter : -1;
}

/* Hosts write file:/path, file:///path, file://localhost/path, or just the path. */
static void append_path(Bytes *path, const char *uri) {
    if (!uri || !skip(&uri, "file:")) return append_text(path, uri);
    if (skip(&uri, "///") || skip(&uri, "//localhost/")) uri--;
#ifdef _WIN32
    size_t slashes = uri[0] != '/' ? 0 : uri[1] != '/' ? 1 : 2;
    if (uri[slashes] && (uri[slashes + 1] == ':' || uri[slashes + 1] == '%')) uri += slashes; /* A drive. */
#endif
    for (; *uri; uri++) {
        char next = *uri;
        if (next == '%' && digit(uri[1]) >= 0 && digit(uri[2]) >= 0) next = 16 * digit(uri[1]) + digit(uri[2]), uri += 2;
        append(path, &next, 1);
    }
}

EXPORT Link *fmi2Instantiate(const char *name, int type, const char *guid, const char *location,
                             const Callbacks *callbacks, int visible, int logging) {
    Link host = {.log = tell_host, .logging = logging, .name = {"fmu"}};
    if (callbacks) host.logger = callbacks->logger, host.environment = callbacks->environment;
    if (type != CO_SIMULATION) return refuse(&host, "Model Exchange"), NULL;
    Bytes path = {0};
    append_path(&path, location);
    host.name.data = NULL;
    Link *link = open_link(host, name, guid, path.data);
    release(path.data);
    return link;
}

EXPORT int fmi2SetupExperiment(Link *link, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return ask(link, "set_up", start, has_stop ? stop : __builtin_inf());
}

EXPORT int fmi2GetReal(Link *link, const uint32_t *references, size_t count, double *values) {
    return get_reals(link, references, count, values);
}

EXPORT int fmi2SetReal(Link *link, const uint32_t *references, size_t count, const double *values) {
    return set_reals(link, references, count, values);
}

EXPORT int fmi2SerializeFMUstate(Link *link, Bytes *state, char *data, size_t size) {
    return serialize_state(link, state, data, size);
}

EXPORT int fmi2DeSerializeFMUstate(Link *link, const char *data, size_t size, Bytes **state) {
    return deserialize_state(link, data, size, state);
}

EXPORT const char *fmi2GetTypesPlatform(void) { return "default"; }
EXPORT const char *fmi2GetVersion(void) { return "2.0"; }
EXPORT void fmi2FreeInstance(Link *link) { close_link(link); }
EXPORT int fmi2SetDebugLogging(Link *link, int logging) { return link ? link->logging = logging, OK : ERROR; }
EXPORT int fmi2EnterInitializationMode(Link *link) { return ask(link, "enter", 0, 0); }
EXPORT int fmi2ExitInitializationMode(Link *link) { return ask(link, "begin", 0, 0); }
EXPORT int fmi2DoStep(Link *link, double time, double step) { return ask(link, "step", time, step); }
EXPORT int fmi2Terminate(Link *link) { return ask(link, "terminate", 0, 0); }
EXPORT int fmi2Reset(Link *link) { return ask(link, "reset", 0, 0); }
EXPORT int fmi2GetFMUstate(Link *link, Bytes **state) { return get_state(link, state); }
EXPORT int fmi2SetFMUstate(Link *link, Bytes *state) { return set_state(link, state); }
EXPORT int fmi2FreeFMUstate(Link *link, Bytes **state) { return free_state(state); }
EXPORT int fmi2SerializedFMUstateSize(Link *link, Bytes *state, size_t *size) { return state ? *size = state->size, OK : ERROR; }

/* Every step is taken whole, so there is no status to ask for. */
#define NO_STATUS(name) \
    EXPORT int name(Link *link) { return DISCARD; }
NO_STATUS(fmi2GetStatus) NO_STATUS(fmi2GetRealStatus) NO_STATUS(fmi2GetIntegerStatus) NO_STATUS(fmi2GetBooleanStatus)
NO_STATUS(fmi2GetStringStatus)
NO_VARIABLES(fmi2GetInteger) NO_VARIABLES(fmi2GetBoolean) NO_VARIABLES(fmi2GetString) NO_VARIABLES(fmi2SetInteger)
NO_VARIABLES(fmi2SetBoolean) NO_VARIABLES(fmi2SetString)
UNSUPPORTED(fmi2GetDirectionalDerivative) UNSUPPORTED(fmi2SetRealInputDerivatives)
UNSUPPORTED(fmi2GetRealOutputDerivatives) UNSUPPORTED(fmi2CancelStep)
