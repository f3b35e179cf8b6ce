/* Writes replies' heads. */
#ifndef SERVER_HTTP_REPLY_H
#define SERVER_HTTP_REPLY_H

#include <time.h>
#include <weir.h>

#include "http/status.h"

enum persistence {
    PERSIST_SILENTLY, /* As HTTP/1.1 assumes. */
    PERSIST_ALOUD,    /* As HTTP/1.0 must be told. */
    PERSIST_NOT
};

struct reply {
    enum status status;
    const char *fields; /* Whole lines, from the program's own text: at most 512 bytes. */
    const char *allow;  /* The methods for an Allow field, or NULL. */
    const char *detail; /* What a body that gives the status adds to it, or NULL. */
    enum persistence persistence;
    bool chunked;
    uint64_t content_length;
};

/* The Date field, formatted once a second. Starts zeroed. */
struct date {
    time_t second;
    char field[sizeof("Date: Sun, 06 Nov 1994 08:49:37 GMT\r\n")];
};

void date_set(struct date *date, time_t now);

/* Appends the head and then `length` bytes of `body`, or nothing. Returns 0, or -ENOMEM. */
int reply_append(weir_chain *output, const struct reply *reply, const struct date *date,
                 const char *body, size_t length);

#endif
