/* The bodies of replies. */
#include "http/site.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "pool_page.h"

enum {
    FILLER_SIZE = 64 * 1024
};

int site_open(struct site *site)
{
    static const char line[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+\n";
    const size_t length = sizeof(line) - 1;
    _Static_assert(FILLER_SIZE % (sizeof(line) - 1) == 0, "each piece must begin a line");

    site->filler = weir_buf_alloc(site->pool, FILLER_SIZE);
    if (!site->filler)
        return -ENOMEM;

    char *bytes = weir_buf_data(site->filler);
    for (size_t at = 0; at < FILLER_SIZE; at += length)
        memcpy(bytes + at, line, length);
    return 0;
}

void site_close(struct site *site)
{
    weir_buf_release(site->filler);
}

ssize_t site_fill(const struct site *site, weir_chain *output, uint64_t left)
{
    weir_slice piece = {.buf = site->filler,
                        .data = weir_buf_data(site->filler),
                        .length = left < FILLER_SIZE ? (size_t)left : FILLER_SIZE};
    int result = weir_chain_append_slice(output, piece);

    return result == 0 ? (ssize_t)piece.length : result;
}

/* Returns the statistics as text for the caller to free, or NULL. */
static char *make_report(const struct site *site, enum content content, size_t *length)
{
    char *text = NULL;
    FILE *out = open_memstream(&text, length);
    if (!out)
        return NULL;

    weir_format format = content == CONTENT_METRICS ? WEIR_FORMAT_PROMETHEUS : WEIR_FORMAT_JSON;
    bool failed = weir_pool_dump(site->pool, format, out) != 0;
    if (content == CONTENT_METRICS)
        metrics_write(site->metrics, out);
    failed |= ferror(out) != 0;
    if (fclose(out) != 0 || failed) {
        free(text);
        return NULL;
    }
    return text;
}

int site_reply(struct site *site, weir_chain *output, struct reply reply, enum content content,
               bool head_only)
{
    char *report = NULL;
    const char *body = "";
    size_t length = 0;

    switch (content) {
    case CONTENT_STATUS:
    case CONTENT_HELLO:
        body = content == CONTENT_HELLO ? "Hello, World!" : status_text(reply.status);
        reply.content_length = length = strlen(body);
        break;
    case CONTENT_POOL_PAGE:
        body = (const char *)pool_page;
        reply.content_length = length = sizeof(pool_page);
        break;
    case CONTENT_METRICS:
    case CONTENT_POOL_JSON:
        body = report = make_report(site, content, &length);
        if (!report)
            return -ENOMEM;
        reply.content_length = length;
        break;
    case CONTENT_NONE:
    case CONTENT_FILLER:
    case CONTENT_ECHO:
        break;
    }

    int result = reply_append(output, &reply, &site->date, body, head_only ? 0 : length);
    if (result == 0)
        counter_add(&site->counters->replies[reply.status]);
    free(report);
    return result;
}
