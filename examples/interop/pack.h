/* As much of MessagePack as a unit needs. Any library for it will do as well. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Writing. The longest form of each type is always legal. */

typedef struct { unsigned char *data; size_t size; } Buffer;

static inline void put_raw(Buffer *b, const void *data, size_t size) {
    if (!(b->data = realloc(b->data, b->size + size + 1))) abort();
    memcpy(b->data + b->size, data, size);
    b->size += size;
}

static inline void put_head(Buffer *b, unsigned char type, uint64_t value, int bytes) {
    put_raw(b, &type, 1);
    while (bytes--) put_raw(b, &(unsigned char){value >> 8 * bytes}, 1);
}

static inline void put_map(Buffer *b, size_t pairs) { put_head(b, 0xdf, pairs, 4); }
static inline void put_list(Buffer *b, size_t items) { put_head(b, 0xdd, items, 4); }
static inline void put_int(Buffer *b, int64_t value) { put_head(b, 0xd3, value, 8); }
static inline void put_bool(Buffer *b, int value) { put_head(b, value ? 0xc3 : 0xc2, 0, 0); }

static inline void put_float(Buffer *b, double value) {
    uint64_t bits;
    memcpy(&bits, &value, 8);
    put_head(b, 0xcb, bits, 8);
}

static inline void put_text(Buffer *b, const char *text) {
    put_head(b, 0xdb, strlen(text), 4);
    put_raw(b, text, strlen(text));
}

static inline void put_bytes(Buffer *b, const void *data, size_t size) {
    put_head(b, 0xc6, size, 4);
    put_raw(b, data, size);
}

/* Reading. A value is a pointer to its first byte, and NULL if it is absent. The master's messages are trusted. */

typedef const unsigned char *Value;
typedef struct {
    enum { OTHER, NUMBER, BYTES, LIST, MAP } kind; /* Text counts as bytes. */
    double number;
    uint64_t size; /* Bytes, items or pairs. */
    Value body;
} Head;

static inline uint64_t big_endian(Value at, int bytes) {
    uint64_t value = 0;
    while (bytes--) value = value << 8 | *at++;
    return value;
}

static inline Head sized(int kind, Value at, int bytes) { return (Head){kind, 0, big_endian(at, bytes), at + bytes}; }

static inline Head head(Value at) {
    unsigned type = *at++;
    if (type < 0x80 || type >= 0xe0) return (Head){NUMBER, (int8_t)type, 0, at};
    if (type < 0xa0) return (Head){type < 0x90 ? MAP : LIST, 0, type & 15, at};
    if (type < 0xc0) return (Head){BYTES, 0, type & 31, at};
    if (type >= 0xc4 && type <= 0xc6) return sized(BYTES, at, 1 << (type - 0xc4));
    if (type >= 0xd9 && type <= 0xdb) return sized(BYTES, at, 1 << (type - 0xd9));
    if (type >= 0xdc) return sized(type < 0xde ? LIST : MAP, at, 2 << (type & 1));
    if (type < 0xcb) return (Head){OTHER, type == 0xc3, 0, at}; /* nil, false, true */
    int bytes = type == 0xcb ? 8 : 1 << (type & 3), spare = 64 - 8 * bytes;
    uint64_t bits = big_endian(at, bytes);
    double number = type >= 0xd0 ? (double)((int64_t)(bits << spare) >> spare) : (double)bits;
    if (type == 0xcb) memcpy(&number, &bits, 8);
    return (Head){NUMBER, number, 0, at + bytes};
}

static inline Value skip(Value at) {
    Head h = head(at);
    if (h.kind == BYTES) return h.body + h.size;
    for (uint64_t left = h.kind == MAP ? 2 * h.size : h.size; left; left--) h.body = skip(h.body);
    return h.body;
}

static inline int is_text(Value at, const char *text) {
    Head h = head(at);
    return h.kind == BYTES && h.size == strlen(text) && !memcmp(h.body, text, h.size);
}

static inline Value get(Value map, const char *key) {
    Head h = head(map);
    for (; h.kind == MAP && h.size--; h.body = skip(skip(h.body)))
        if (is_text(h.body, key)) return skip(h.body);
    return NULL;
}
