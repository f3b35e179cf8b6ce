/* What one thread's HTTP connections share, and the replies that it makes for them. */
#ifndef SERVER_HTTP_SITE_H
#define SERVER_HTTP_SITE_H

#include "http/parser.h"
#include "http/routes.h"
#include "http/served_file.h"
#include "metrics.h"

struct site {
    /* Set by the owner. */
    weir_pool *pool;
    struct served_file file;
    struct parser_limits limits;
    const struct metrics *metrics;
    struct counters *counters; /* This thread's. */
    bool closing;              /* Every reply from now on ends its connection. */
    struct date date;          /* Brought up to date before replies are made. */

    weir_buf *filler; /* What /bytes/N repeats. Every such reply shares it. */
};

/* Readies a site whose owner has set its part. Returns 0, or -ENOMEM. */
int site_open(struct site *site);

/* Accepts a site that didn't open. */
void site_close(struct site *site);

/* Appends the head of `reply` and, unless `head_only`, a body that isn't streamed; or nothing.
 * Returns 0, or -ENOMEM. */
int site_reply(struct site *site, weir_chain *output, struct reply reply, enum content content,
               bool head_only);

/* Appends the next piece of a filler body with `left` bytes to go, by reference.
 * Returns its length, or -ENOMEM. */
ssize_t site_fill(const struct site *site, weir_chain *output, uint64_t left);

#endif
